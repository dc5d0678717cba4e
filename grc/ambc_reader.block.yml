id: ambc_reader
label: Reader
category: '[AmBC]/Receiver'
flags: [python]

parameters:
-   id: fmt
    label: Frame Format
    dtype: raw
    default: fmt
    hide: part
-   id: method
    label: Method
    dtype: string
    default: auto
    options: [auto, ls, amdd, ecm, structured]
    option_labels: [Automatic, LS, AMDD, ECM, Structured]
-   id: iterations
    label: Iterations
    dtype: int
    default: '10'
    hide: ${ 'part' if method not in ('ls', 'amdd') else 'all' }
-   id: tolerance
    label: Tolerance
    dtype: real
    default: '0.02'
    hide: ${ 'part' if method not in ('ls', 'amdd') else 'all' }
-   id: noise_var
    label: Noise Variance
    dtype: raw
    default: None
    hide: ${ 'part' if noise_var is None else 'none' }
-   id: threads
    label: Threads (0 chooses)
    dtype: int
    default: '0'
    hide: part
-   id: sps
    label: Samples per Slot
    dtype: int
    default: '1'
-   id: sample_rate_hz
    label: Sample Rate (Hz)
    dtype: raw
    default: None
    hide: ${ 'none' if sps != 1 or packets else 'all' }
-   id: packets
    label: Packets
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
-   id: track
    label: Track
    dtype: raw
    default: None
    options: [None, 'True', 'False']
    option_labels: [From samples only, 'Yes', 'No']
    hide: ${ 'part' if track is None else 'none' }
-   id: publish_every
    label: Publish Every
    dtype: int
    default: '1'
    hide: part
-   id: vectors
    label: Inputs
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: [A stream for each antenna, Vectors]
    hide: part
-   id: theta_output
    label: Theta Output
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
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
    hide: ${ sps == 1 }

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
-   label: theta
    domain: stream
    dtype: complex
    vlen: ${ getattr(fmt, 'antennas', 1) * getattr(fmt, 'columns', 1) }
    hide: ${ not theta_output }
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
- ${ method in ('auto', 'ls', 'amdd', 'ecm', 'structured') }
- ${ 0 <= iterations <= 10000 }
- ${ tolerance >= 0 }
- ${ noise_var is None or noise_var > 0 }
- ${ 0 <= threads <= 1024 }
- '${ sps == 1 or 4 <= sps <= 256  # samples per slot }'
- "${ not fmt.beacon or sps > 1  # a beacon needs a radio's samples }"
- "${ not fmt.beacon or method in ('auto', 'structured')  # a beacon needs this method }"
- "${ fmt.hypotheses <= ambc.limits.MAX_HYPOTHESES or method == 'structured' or (method == 'auto' and sps > 1)  # a crowd }"
- ${ sample_rate_hz is None or sample_rate_hz > 0 }
- '${ not packets or ambc.PacketCodec(fmt).capacity  # a packet needs more data slots }'
- ${ track in (None, True, False) }
- ${ publish_every >= 1 }

templates:
    imports: |-
        from gnuradio import ambc
        from gnuradio import ambc as gr_ambc
    make: |-
        gr_ambc.reader(
            ${fmt},
            method=${ method if method != "'auto'" else None },
            iterations=${iterations},
            tolerance=${tolerance},
            noise_var=${noise_var},
            threads=${threads},
            sps=${sps},
            sample_rate_hz=${sample_rate_hz},
            packets=${packets},
            track=${track},
            publish_every=${publish_every},
            vectors=${vectors},
            theta_output=${theta_output},
        )
    callbacks:
    - self.${id}.set_method(${method})

documentation: |-
    The whole receiver: it finds the frames, estimates the channel, and decodes the LU and every \
    tag. rx is what the AP receives, and tx what it sent. The outputs are the decided data \
    symbols, D for each frame; a bad frame gives zeros.

    Frame Format: the ID of a Frame Format block.
    Method: the estimator. Automatic is Structured from a radio's samples, and the paper's ECM on \
    slots. For a choice while the flowgraph runs, give a variable that holds "ls", "amdd", "ecm" \
    or "structured".
    Iterations: the most that a frame gets.
    Tolerance: how early they may stop; 0 runs them all.
    Noise Variance: at the scale of rx; None estimates it in each frame.
    Threads: how many share each batch of frames.
    Samples per Slot: 1 takes perfect slots, from a frame's start. From 4 up, the inputs are a \
    radio's samples and pass through the front end.
    Sample Rate: of the inputs. It gives packets their time; with None they have none.
    Packets: decode the tags' packets, and publish each as a PDU of bytes.
    Track: carry each part of the channel from frame to frame, as far as it holds still.
    Publish Every: channel and symbols carry only every Nth frame.
    Inputs: vectors suit the emulators, the USRP Transceiver and the Recording Source. A stream \
    for each antenna suits GNU Radio's own sources.
    Theta Output: adds each frame's estimate, for the Error Meter.

    channel and symbols carry each frame's estimate and decisions, status the counts and levels, \
    and constellation some recent points of each sender. Connect them to a Tap or a Dashboard. \
    radio_events takes the USRP Transceiver's, or a USRP Sink's async_msgs.

file_format: 1
