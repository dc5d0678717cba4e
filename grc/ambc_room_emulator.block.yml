id: ambc_room_emulator
label: Room Emulator
category: '[AmBC]/Simulation'
flags: [python]

parameters:
-   id: fmt
    label: Ambient Format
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
-   id: room
    label: Room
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
-   id: payloads
    label: Payloads
    dtype: raw
    default: None
-   id: lu_input
    label: LU Input
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: part
-   id: vectors
    label: Inputs
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: [A stream for each antenna, Vectors]
    hide: part

inputs:
-   label: ap
    domain: stream
    dtype: complex
    vlen: ${ getattr(fmt, 'antennas', 1) if vectors else 1 }
    multiplicity: ${ 1 if vectors else getattr(fmt, 'antennas', 1) }
-   label: lu
    domain: stream
    dtype: complex
    hide: ${ not lu_input }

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

asserts:
- '${ isinstance(fmt, ambc.AmbientFormat)  # give the ID of an Ambient Format block }'
- "${ scenario is None or isinstance(scenario, ambc.Scenario)  # give a Scenario block's ID }"
- "${ radio is None or isinstance(radio, ambc.Radio)  # give a Radio block's ID }"
- '${ radio is None or 8 <= radio.sps <= 1024  # samples per slot }'
- "${ room is None or isinstance(room, ambc.Room)  # give a Room block's ID }"
- ${ sample_rate_hz > 0 }
- ${ seed >= 0 }
- '${ payloads is None or callable(payloads) or isinstance(payloads, (str, bytes))  # put text in quotes }'
- >-
    ${ not isinstance(payloads, (str, bytes)) or fmt.payload_len >= len(payloads.encode() if
    isinstance(payloads, str) else payloads) # shorten the payload, or raise the format's length }

templates:
    imports: |-
        from gnuradio import ambc
        from gnuradio import ambc as gr_ambc
    make: |-
        gr_ambc.room_emulator(
            ${fmt},
            scenario=${scenario},
            radio=${radio},
            room=${room},
            sample_rate_hz=${sample_rate_hz},
            seed=${seed},
            payloads=${payloads},
            lu_input=${lu_input},
            vectors=${vectors},
        )
    callbacks:
    - self.${id}.set_scenario(${scenario} or self.${id}.scenario)

documentation: |-
    A room of tags that send when they please, lit by whatever the AP sends, as the AP's radio \
    delivers it. Scale each input to an RMS of 1, at which it has the scenario's power; an antenna \
    may also get zeros. rx and tx have an M-vector for each sample. Feed them to a Reader that has \
    vector inputs and the same Samples per Slot.

    Ambient Format: the ID of an Ambient Format block.
    Scenario: the ID of a Scenario block, or None for that of ambc.room_scenario(), which has 40 dB \
    of isolation. Changes take effect while the flowgraph runs.
    Radio: the ID of a Radio block, or None for real radios at 32 samples a slot.
    Room: the ID of a Room block, or None for 200 tags within 4 m.
    Sample Rate: it gives seconds and hertz their scale. It does not throttle.
    Seed: of the tags, the channel and the noise.
    Payloads: what every tag sends, such as "21.5 C"; or a function of a tag's ID and a sequence \
    number. None sends bytes that look random.
    LU Input: adds an input for the legacy user's samples. Without it the LU is silent.
    Inputs: a stream for each antenna suits GNU Radio's own transmitters.

file_format: 1
