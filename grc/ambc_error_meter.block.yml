id: ambc_error_meter
label: Error Meter
category: '[AmBC]/Simulation'
flags: [python]

parameters:
-   id: fmt
    label: Frame Format
    dtype: raw
    default: fmt
    hide: part
-   id: theta
    label: Channel MSE
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']

inputs:
-   label: sent_lu
    domain: stream
    dtype: complex
-   label: sent_tags
    domain: stream
    dtype: complex
    vlen: ${ getattr(fmt, 'tags', 1) }
-   label: lu
    domain: stream
    dtype: complex
-   label: tag
    domain: stream
    dtype: complex
    multiplicity: ${ getattr(fmt, 'tags', 1) }
-   label: true_theta
    domain: stream
    dtype: complex
    vlen: ${ getattr(fmt, 'antennas', 1) * getattr(fmt, 'columns', 1) }
    hide: ${ not theta }
-   label: theta
    domain: stream
    dtype: complex
    vlen: ${ getattr(fmt, 'antennas', 1) * getattr(fmt, 'columns', 1) }
    hide: ${ not theta }

outputs:
-   id: report
    domain: message
    optional: true

asserts:
- '${ isinstance(fmt, ambc.FrameFormat)  # give the ID of a Frame Format block }'

templates:
    imports: |-
        from gnuradio import ambc
        from gnuradio import ambc as gr_ambc
    make: gr_ambc.error_meter(${fmt}, theta=${theta})

documentation: |-
    Measures symbol error rates, and the channel estimate's MSE beside its bounds. sent_lu and \
    sent_tags are the Frame Generator's outputs; lu and tag are a Reader's or an ML Detector's. \
    With a beacon, take the first two from the Radio Emulator. Frames that the receiver skipped, or \
    that a sender slept through, are not counted.

    Frame Format: the ID of a Frame Format block.
    Channel MSE: adds inputs for the Channel Emulator's true theta and for an estimate of it.

    report carries the figures four times a second, for the Dashboard. In a snippet, the block's \
    summary property has the totals.

file_format: 1
