id: ambc_channel_emulator
label: Channel Emulator
category: '[AmBC]/Simulation'
flags: [python]

parameters:
-   id: fmt
    label: Frame Format
    dtype: raw
    default: fmt
    hide: part
-   id: scenario
    label: Scenario
    dtype: raw
    default: None
    hide: part
-   id: coherence_frames
    label: Coherence (frames)
    dtype: int
    default: '1'
-   id: seed
    label: Seed
    dtype: int
    default: '0'
    hide: part

inputs:
-   label: lu
    domain: stream
    dtype: complex
-   label: ap
    domain: stream
    dtype: complex
    vlen: ${ getattr(fmt, 'antennas', 1) }
-   label: tags
    domain: stream
    dtype: complex
    vlen: ${ getattr(fmt, 'tags', 1) }

outputs:
-   label: rx
    domain: stream
    dtype: complex
    vlen: ${ getattr(fmt, 'antennas', 1) }
    optional: true
-   label: tx
    domain: stream
    dtype: complex
    vlen: ${ getattr(fmt, 'antennas', 1) }
    optional: true
-   label: theta
    domain: stream
    dtype: complex
    vlen: ${ getattr(fmt, 'antennas', 1) * getattr(fmt, 'columns', 1) }
    optional: true

asserts:
- '${ isinstance(fmt, ambc.FrameFormat)  # give the ID of a Frame Format block }'
- "${ scenario is None or isinstance(scenario, ambc.Scenario)  # give a Scenario block's ID }"
- >-
    ${ scenario is None or not scenario.check(fmt) # a list in the scenario needs a value for each
    tag, and on/off tags need BPSK and orthogonal training }
- ${ coherence_frames >= 0 }
- ${ seed >= 0 }

templates:
    imports: |-
        from gnuradio import ambc
        from gnuradio import ambc as gr_ambc
    make: |-
        gr_ambc.channel_emulator(
            ${fmt},
            scenario=${scenario},
            coherence_frames=${coherence_frames},
            seed=${seed},
        )
    callbacks:
    - self.${id}.set_scenario(${scenario} or ambc.Scenario())

documentation: |-
    Block fading, self-interference, I/Q imbalance and noise, with one perfect sample for each \
    slot. The inputs are the Frame Generator's outputs. rx is what the AP receives and tx what it \
    sent, an M-vector for each slot. theta is the true channel, one item for each frame, for the \
    Error Meter or the ML Detector.

    Frame Format: the ID of a Frame Format block.
    Scenario: the ID of a Scenario block, or None for the paper's. Changes take effect while the \
    flowgraph runs.
    Coherence: how many frames a channel lasts; 0 keeps one for ever.
    Seed: of the channels and the noise.

file_format: 1
