id: ambc_recording_source
label: Recording Source
category: '[AmBC]/Receiver'
flags: [python]

parameters:
-   id: name
    label: Name
    dtype: file_open
    default: ''
-   id: fmt
    label: Format
    dtype: raw
    default: fmt
    hide: part
-   id: sample_rate_hz
    label: Sample Rate (Hz)
    dtype: raw
    default: None
    hide: part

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
- "${ name != ''  # give the recording's name }"
- '${ isinstance(fmt, (ambc.FrameFormat, ambc.AmbientFormat))  # give the ID of a Frame Format block, or of an Ambient Format }'
- ${ sample_rate_hz is None or sample_rate_hz > 0 }

templates:
    imports: |-
        from gnuradio import ambc
        from gnuradio import ambc as gr_ambc
    make: gr_ambc.recording_source(${name}, ${fmt}, ${sample_rate_hz})

documentation: |-
    Plays a run that the Recorder or --record wrote, once and as fast as it is taken. rx and tx \
    have an M-vector for each sample: give the Reader vector inputs, and the recording's Samples \
    per Slot. Gaps come back as rx_time stream tags, as on the live stream.

    Name: the recording's name, or its .sigmf-meta file.
    Format: the ID of a Frame Format or an Ambient Format block. It must match \
    the recording's.
    Sample Rate: for the stream tags that mark gaps. None takes the recording's own.

file_format: 1
