id: ambc_ml_detector
label: ML Detector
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
-   id: packets
    label: Packets
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
-   id: slot_rate_hz
    label: Slot Rate (Hz)
    dtype: raw
    default: None
    hide: ${ 'part' if packets else 'all' }
-   id: publish_every
    label: Publish Every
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
-   label: theta
    domain: stream
    dtype: complex
    vlen: ${ getattr(fmt, 'antennas', 1) * getattr(fmt, 'columns', 1) }

outputs:
-   label: lu
    domain: stream
    dtype: complex
    optional: true
-   label: tag
    domain: stream
    dtype: complex
    multiplicity: ${ getattr(fmt, 'tags', 1) }
    optional: true
-   id: channel
    domain: message
    optional: true
-   id: symbols
    domain: message
    optional: true
-   id: packets
    domain: message
    optional: true
    hide: ${ not packets }
-   id: status
    domain: message
    optional: true
-   id: constellation
    domain: message
    optional: true

asserts:
- '${ isinstance(fmt, ambc.FrameFormat)  # give the ID of a Frame Format block }'
- '${ not fmt.beacon  # only the Reader follows senders on their own clocks }'
- '${ fmt.hypotheses <= ambc.limits.MAX_HYPOTHESES  # use a Structured Reader }'
- ${ noise_var is None or noise_var > 0 }
- ${ 1 <= threads <= 1024 }
- '${ not packets or ambc.PacketCodec(fmt).capacity  # a packet needs more data slots }'
- ${ slot_rate_hz is None or slot_rate_hz > 0 }
- ${ publish_every >= 1 }

templates:
    imports: |-
        from gnuradio import ambc
        from gnuradio import ambc as gr_ambc
    make: |-
        gr_ambc.ml_detector(
            ${fmt},
            noise_var=${noise_var},
            threads=${threads},
            packets=${packets},
            slot_rate_hz=${slot_rate_hz},
            publish_every=${publish_every},
        )

documentation: |-
    The paper's maximum-likelihood detector, which decides the LU and all tags together. rx and tx \
    have an M-vector for each slot, and theta comes from an estimator or the Channel Emulator. The \
    outputs are the decided data symbols, D for each frame; a bad frame gives zeros. The message \
    outputs are the Reader's.

    Frame Format: the ID of a Frame Format block.
    Noise Variance: at the scale of rx; None estimates it in each frame.
    Threads: how many share each batch of frames.
    Packets: decode the tags' packets, and publish each as a PDU of bytes.
    Slot Rate: gives packets their time; with None they have none.
    Publish Every: channel and symbols carry only every Nth frame.

file_format: 1
