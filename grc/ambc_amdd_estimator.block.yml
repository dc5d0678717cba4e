id: ambc_amdd_estimator
label: AMDD Estimator
category: '[AmBC]/Receiver Parts'
flags: [python]

parameters:
-   id: fmt
    label: Frame Format
    dtype: raw
    default: fmt
    hide: part
-   id: noise_var
    label: Noise Variance
    dtype: raw
    default: None
    hide: ${ 'part' if noise_var is None else 'none' }
-   id: threads
    label: Threads
    dtype: int
    default: '1'
    hide: part

inputs:
-   label: rx
    domain: stream
    dtype: complex
    vlen: ${ getattr(fmt, 'antennas', 1) }
-   label: tx
    domain: stream
    dtype: complex
    vlen: ${ getattr(fmt, 'antennas', 1) }

outputs:
-   label: theta
    domain: stream
    dtype: complex
    vlen: ${ getattr(fmt, 'antennas', 1) * getattr(fmt, 'columns', 1) }
    optional: true
-   id: channel
    domain: message
    optional: true
-   id: status
    domain: message
    optional: true

asserts:
- '${ isinstance(fmt, ambc.FrameFormat)  # give the ID of a Frame Format block }'
- '${ not fmt.beacon  # only the Reader follows senders on their own clocks }'
- '${ fmt.hypotheses <= ambc.limits.MAX_HYPOTHESES  # use a Structured Reader }'
- ${ noise_var is None or noise_var > 0 }
- ${ 1 <= threads <= 1024 }

templates:
    imports: |-
        from gnuradio import ambc
        from gnuradio import ambc as gr_ambc
    make: gr_ambc.amdd_estimator(${fmt}, noise_var=${noise_var}, threads=${threads})

documentation: |-
    The paper's decision-directed estimator. It decides the data with the least-squares estimate, \
    then fits again with those decisions as more training.

    rx and tx have an M-vector for each slot, from a frame's start. theta is the estimate, M rows \
    flattened, one item for each frame; a bad frame gives zeros. The channel port carries it as a \
    PDU, and status the counts.

    Frame Format: the ID of a Frame Format block.
    Noise Variance: at the scale of rx; None estimates it in each frame.
    Threads: how many share each batch of frames.

file_format: 1
