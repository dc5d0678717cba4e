id: ambc_front_end
label: Front End
category: '[AmBC]/Receiver Parts'
flags: [python]

parameters:
-   id: fmt
    label: Frame Format
    dtype: raw
    default: fmt
    hide: part
-   id: sps
    label: Samples per Slot
    dtype: int
    default: '8'
-   id: sample_rate_hz
    label: Sample Rate (Hz)
    dtype: raw
    default: None
-   id: vectors
    label: Inputs
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: [A stream for each antenna, Vectors]
    hide: part

inputs:
-   label: rx
    domain: stream
    dtype: complex
    vlen: ${ getattr(fmt, 'antennas', 1) if vectors else 1 }
    multiplicity: ${ 1 if vectors else getattr(fmt, 'antennas', 1) }
-   label: tx
    domain: stream
    dtype: complex
    vlen: ${ getattr(fmt, 'antennas', 1) if vectors else 1 }
    multiplicity: ${ 1 if vectors else getattr(fmt, 'antennas', 1) }
-   id: radio_events
    domain: message
    optional: true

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
-   id: status
    domain: message
    optional: true

asserts:
- '${ isinstance(fmt, ambc.FrameFormat)  # give the ID of a Frame Format block }'
- '${ not fmt.beacon  # only the Reader follows senders on their own clocks }'
- '${ 4 <= sps <= 256  # samples per slot }'
- ${ sample_rate_hz is None or sample_rate_hz > 0 }

templates:
    imports: |-
        from gnuradio import ambc
        from gnuradio import ambc as gr_ambc
    make: |-
        gr_ambc.front_end(
            ${fmt},
            sps=${sps},
            sample_rate_hz=${sample_rate_hz},
            vectors=${vectors},
        )

documentation: |-
    Turns a radio's samples into the slots that the estimators assume. It finds the delay and the \
    frames, cancels the self-interference that spills across slots, removes DC and follows the \
    LU's carrier. The Reader has one inside.

    The outputs have an M-vector for each slot, in whole frames, and nothing comes out without \
    lock. status tells of lock, levels and gaps, with advice. Connect a USRP Sink's async_msgs to \
    radio_events.

    Frame Format: the ID of a Frame Format block.
    Samples per Slot: 4 or more.
    Sample Rate: measures gaps. None takes it from the rx_rate stream tag.
    Inputs: vectors suit the emulators, the USRP Transceiver and the Recording Source. A stream \
    for each antenna suits GNU Radio's own sources.

file_format: 1
