id: ambc_ambient_format
label: Ambient Format
category: '[AmBC]/Settings'
flags: [python, show_id, not_dsp, disable_bypass]

parameters:
-   id: antennas
    label: Antennas (M)
    dtype: int
    default: '2'
-   id: tag_modulation
    label: Tag Modulation
    dtype: enum
    default: bpsk
    options: [bpsk, qpsk]
    option_labels: [BPSK, QPSK]
-   id: payload_len
    label: Payload Length (bytes)
    dtype: int
    default: '12'

value: ${ ambc.AmbientFormat(antennas, tag_modulation, payload_len) }

templates:
    imports: from gnuradio import ambc
    # Quoted names: Companion takes a keyword for a variable that has the same name.
    var_make: |-
        self.${id} = ${id} = ambc.AmbientFormat(**{
            'antennas': ${antennas},
            'tag_modulation': '${tag_modulation}',
            'payload_len': ${payload_len},
        })

documentation: |-
    The access point (AP) sends any waveform, and any number of tags send bursts when they please, \
    each with its ID, a sequence number and a payload. The Reader, the Room Emulator, the Recorder \
    and the Recording Source take this block's ID. They look for the ID fmt at first.

    Antennas: M at the AP. What a tag sends does not depend on it.
    Tag Modulation: the tags' constellation. On/off tags use BPSK.
    Payload Length: the longest payload in a burst. The tags and the reader must agree on it.

    The format cannot change while the flowgraph runs. Expressions can use its fields, and \
    burst_len, in slots: fmt.burst_len.

file_format: 1
