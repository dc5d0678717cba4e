id: ambc_radio_emulator
label: Radio Emulator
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
-   id: radio
    label: Radio
    dtype: raw
    default: None
    hide: part
-   id: sample_rate_hz
    label: Sample Rate (Hz)
    dtype: real
    default: 1e6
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
-   label: sent_lu
    domain: stream
    dtype: complex
    optional: true
-   label: sent_tags
    domain: stream
    dtype: complex
    vlen: ${ getattr(fmt, 'tags', 1) }
    optional: true

asserts:
- '${ isinstance(fmt, ambc.FrameFormat)  # give the ID of a Frame Format block }'
- "${ scenario is None or isinstance(scenario, ambc.Scenario)  # give a Scenario block's ID }"
- >-
    ${ scenario is None or not scenario.check(fmt) # a list in the scenario needs a value for each
    tag, and on/off tags need BPSK and orthogonal training }
- "${ radio is None or isinstance(radio, ambc.Radio)  # give a Radio block's ID }"
- ${ sample_rate_hz > 0 }
- ${ seed >= 0 }

templates:
    imports: |-
        from gnuradio import ambc
        from gnuradio import ambc as gr_ambc
    make: |-
        gr_ambc.radio_emulator(
            ${fmt},
            scenario=${scenario},
            radio=${radio},
            sample_rate_hz=${sample_rate_hz},
            seed=${seed},
        )
    callbacks:
    - self.${id}.set_scenario(${scenario} or ambc.Scenario())

documentation: |-
    One channel as a radio delivers it: several samples for each slot, with filters, delays, an \
    echo, DC and offsets. The inputs are the Frame Generator's outputs. rx and tx have an M-vector \
    for each sample. Feed them to a Reader or a Front End that has the same Samples per Slot. \
    sent_lu and sent_tags tell an Error Meter what was sent within each of the AP's frames.

    Frame Format: the ID of a Frame Format block.
    Scenario: the ID of a Scenario block, or None for the paper's. Changes take effect while the \
    flowgraph runs. The receiver's gain is set once, from the first scenario.
    Radio: the ID of a Radio block, or None for its defaults (8 samples a slot).
    Sample Rate: for the stream tags and the Radio's settings in hertz. It does not throttle.
    Seed: of the channel and the noise.

file_format: 1
