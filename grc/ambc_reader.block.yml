id: ambc_reader
label: Reader
category: '[AmBC]/Receiver'
flags: [python]

parameters:
-   id: fmt
    label: Format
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
    hide: ${ 'all' if method in ('ls', 'amdd') or hasattr(fmt, 'burst_len') else 'part' }
-   id: tolerance
    label: Tolerance
    dtype: real
    default: '0.02'
    hide: ${ 'all' if method in ('ls', 'amdd') or hasattr(fmt, 'burst_len') else 'part' }
-   id: noise_var
    label: Noise Variance
    dtype: raw
    default: None
    hide: ${ 'all' if hasattr(fmt, 'burst_len') else 'part' if noise_var is None else 'none' }
-   id: threads
    label: Threads (0 chooses)
    dtype: int
    default: '0'
    hide: part
-   id: sps
    label: Samples per Slot
    dtype: raw
    default: None
-   id: sample_rate_hz
    label: Sample Rate (Hz)
    dtype: raw
    default: None
    hide: ${ 'none' if sps not in (None, 1) or packets or hasattr(fmt, 'burst_len') else 'all' }
-   id: start_time
    label: Start Time
    dtype: raw
    default: None
    options: [None, "'host'"]
    option_labels: [From the stream, This host's clock]
    hide: ${ 'all' if sample_rate_hz is None and start_time is None else 'part' }
-   id: packets
    label: Packets
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: ${ 'all' if hasattr(fmt, 'burst_len') else 'none' }
-   id: track
    label: Track
    dtype: raw
    default: None
    options: [None, 'True', 'False']
    option_labels: [From samples only, 'Yes', 'No']
    hide: ${ 'all' if hasattr(fmt, 'burst_len') else 'part' if track is None else 'none' }
-   id: publish_every
    label: Publish Every
    dtype: int
    default: '1'
    hide: ${ 'all' if hasattr(fmt, 'burst_len') else 'part' }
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
    hide: ${ 'all' if hasattr(fmt, 'burst_len') and not theta_output else 'part' }
-   id: residual_output
    label: Residual Output
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: ${ 'none' if hasattr(fmt, 'burst_len') or residual_output else 'all' }
-   id: live
    label: Live Radio
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: ${ 'part' if hasattr(fmt, 'burst_len') or live else 'all' }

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
    hide: ${ sps in (None, 1) and not hasattr(fmt, 'burst_len') }

outputs:
# Companion counts hidden ports too, so the residual, which holds the LU's signal, shares this one.
-   label: lu
    domain: stream
    dtype: complex
    vlen: ${ getattr(fmt, 'antennas', 1) if residual_output and vectors else 1 }
    multiplicity: ${ getattr(fmt, 'antennas', 1) if residual_output and not vectors else 1 }
    hide: ${ hasattr(fmt, 'burst_len') and not residual_output }
    optional: true
-   label: tag
    domain: stream
    dtype: complex
    multiplicity: ${ getattr(fmt, 'tags', 1) }
    hide: ${ hasattr(fmt, 'burst_len') }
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
    hide: ${ hasattr(fmt, 'burst_len') }
-   id: symbols
    domain: message
    optional: true
    hide: ${ hasattr(fmt, 'burst_len') }
-   id: packets
    domain: message
    optional: true
    hide: ${ not packets and not hasattr(fmt, 'burst_len') }
-   id: status
    domain: message
    optional: true
-   id: constellation
    domain: message
    optional: true
    hide: ${ hasattr(fmt, 'burst_len') }

asserts:
- '${ isinstance(fmt, (ambc.FrameFormat, ambc.AmbientFormat))  # give the ID of a Frame Format block, or of an Ambient Format }'
- "${ method in ('auto', 'ls', 'amdd', 'ecm', 'structured') or ':' in method  # or file.py:function }"
- ${ 0 <= iterations <= 10000 }
- ${ tolerance >= 0 }
- ${ noise_var is None or noise_var > 0 }
- ${ 0 <= threads <= 1024 }
- '${ isinstance(fmt, ambc.AmbientFormat) or sps is None or sps == 1 or 4 <= sps <= 256  # samples per slot }'
- '${ not isinstance(fmt, ambc.AmbientFormat) or sps is None or 8 <= sps <= 1024  # samples per slot }'
- "${ not getattr(fmt, 'beacon', False) or (sps or 1) > 1  # a beacon needs a radio's samples }"
- "${ not getattr(fmt, 'beacon', False) or method in ('auto', 'structured')  # a beacon needs this method }"
- "${ getattr(fmt, 'hypotheses', 0) <= ambc.limits.MAX_HYPOTHESES or method == 'structured' or (method == 'auto' and (sps or 1) > 1)  # a crowd }"
- ${ sample_rate_hz is None or sample_rate_hz > 0 }
- '${ not packets or isinstance(fmt, ambc.AmbientFormat) or ambc.PacketCodec(fmt).capacity  # a packet needs more data slots }'
- ${ track in (None, True, False) }
- ${ publish_every >= 1 }
- "${ not isinstance(fmt, ambc.AmbientFormat) or method in ('auto', 'structured')  # ambient tags need this method }"
- '${ not (isinstance(fmt, ambc.AmbientFormat) and theta_output)  # only frames have a theta }'
- '${ isinstance(fmt, ambc.AmbientFormat) or not residual_output  # only an Ambient Format gives a residual }'

templates:
    imports: |-
        from gnuradio import ambc
        from gnuradio import ambc as gr_ambc
    make: |-
        gr_ambc.reader(
            ${fmt},
            method=${ method if method in ("'ls'", "'amdd'", "'ecm'", "'structured'") else None if method == "'auto'" else f"gr_ambc.load_method({method}, beside=__file__)" },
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
            residual_output=${residual_output},
            start_time=${start_time},
            live=${live},
        )
    callbacks:
    - self.${id}.set_method(gr_ambc.load_method(${method}, beside=__file__))

documentation: |-
    The whole receiver: it finds the frames, estimates the channel, and decodes the LU and every \
    tag. rx is what the AP receives, and tx what it sent. The outputs are the decided data \
    symbols, D for each frame; a bad frame gives zeros. With an Ambient Format it finds the \
    tags' bursts under any waveform, and gives their packets, its status and the residual.

    Format: the ID of a Frame Format or an Ambient Format block.
    Method: the estimator. Automatic is Structured from a radio's samples, and the paper's ECM on \
    slots. For a choice while the flowgraph runs, give a variable that holds "ls", "amdd", "ecm" \
    or "structured". For a Python function of yours, type file.py:function, with the file beside \
    the flowgraph, or module:function.
    Iterations: the most that a frame gets.
    Tolerance: how early they may stop; 0 runs them all.
    Noise Variance: at the scale of rx; None estimates it in each frame.
    Threads: how many share each batch of frames, or each step of a room's bursts.
    Samples per Slot: 1 takes perfect slots, from a frame's start. From 4 up, the inputs are a \
    radio's samples and pass through the front end. Ambient tags take 8 to 1,024. None is 1, or \
    with an Ambient Format 32.
    Sample Rate: of the inputs. It gives packets their time; with None they have none.
    Start Time: gives packets their clock time. A USRP and a recording put it in the stream. For a \
    radio without time stamps choose this host's clock, and for a file type it, as \
    "2026-05-17T09:30:00Z".
    Packets: decode the tags' packets, and publish each as a PDU of bytes.
    Track: carry each part of the channel from frame to frame, as far as it holds still.
    Publish Every: channel and symbols carry only every Nth frame.
    Inputs: vectors suit the emulators, the USRP Transceiver and the Recording Source. A stream \
    for each antenna suits GNU Radio's own sources.
    Theta Output: adds each frame's estimate, for the Error Meter.
    Residual Output: with an Ambient Format, the lu outputs give rx without the AP's signal and the \
    tags, for any receiver of the LU's waveform. They are streams or a vector, as the inputs are.
    Live Radio: with an Ambient Format, a host that cannot keep up gives up the hardest bursts, \
    and not the radio's samples. Leave it off for a file or an emulator.

    channel and symbols carry each frame's estimate and decisions, status the counts and levels, \
    and constellation some recent points of each sender. Connect them to a Tap or a Dashboard. \
    radio_events takes the USRP Transceiver's, or a USRP Sink's async_msgs.

file_format: 1
