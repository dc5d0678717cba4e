id: ambc_frame_format
label: Frame Format
category: '[AmBC]/Settings'
flags: [python, show_id, not_dsp, disable_bypass]

parameters:
-   id: antennas
    label: Antennas (M)
    dtype: int
    default: '4'
-   id: tags
    label: Tags (K)
    dtype: int
    default: '2'
-   id: data_len
    label: Data Slots (D)
    dtype: int
    default: '200'
-   id: training
    label: Training
    dtype: enum
    default: auto
    options: [auto, three-phase, orthogonal, random]
    option_labels: [Automatic, Three-phase, Orthogonal, Random]
-   id: block_len
    label: Block Length
    dtype: raw
    default: None
    hide: ${ 'part' if block_len is None else 'none' }
-   id: lu_modulation
    label: LU Modulation
    dtype: enum
    default: qpsk
    options: [bpsk, qpsk, 8psk, 16qam]
    option_labels: [BPSK, QPSK, 8PSK, 16QAM]
-   id: tag_modulation
    label: Tag Modulation
    dtype: enum
    default: qpsk
    options: [bpsk, qpsk, 8psk]
    option_labels: [BPSK, QPSK, 8PSK]
-   id: beacon
    label: Beacon
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: ${ 'none' if beacon else 'part' }

value: >-
    ${ ambc.FrameFormat(antennas, tags, data_len, None if training == 'auto' else training,
    block_len, lu_modulation, tag_modulation, beacon) }

templates:
    imports: from gnuradio import ambc
    # Quoted names: Companion takes a keyword for a variable that has the same name.
    var_make: |-
        self.${id} = ${id} = ambc.FrameFormat(**{
            'antennas': ${antennas},
            'tags': ${tags},
            'data_len': ${data_len},
            'training': None if '${training}' == 'auto' else '${training}',
            'block_len': ${block_len},
            'lu_modulation': '${lu_modulation}',
            'tag_modulation': '${tag_modulation}',
            'beacon': ${beacon},
        })

documentation: |-
    The frame that the access point (AP), the legacy user (LU) and the tags agree on: training \
    slots, then data slots. The other AmBC blocks take this block's ID, and their ports follow it. \
    They look for the ID fmt at first.

    Antennas, Tags: M at the AP, and K. Over 8 QPSK tags, up to 32, need Random training and a \
    Structured reader.
    Data Slots: D in each frame. A longer frame holds a longer packet.
    Training: Three-phase is the paper's. Orthogonal gives a better estimate from as many slots, \
    and lets BPSK tags use only their two states. So does Random, which looks like data, as \
    amplifiers that distort require. Automatic is Random with a beacon, and else Three-phase.
    Block Length: slots in a training block; None chooses. Three-phase training also takes (N1, \
    N2, N3). Random training is one block.
    LU Modulation, Tag Modulation: the constellations of their data.
    Beacon: no sender shares the AP's clock. A frame ends with a guard and a silent gap, at whose \
    end tags start. It needs Random training, and a Structured reader on a radio's samples. \
    Tags from ambc firmware have a beacon; a B210 has 2 antennas.

    The format cannot change while the flowgraph runs. Expressions can use its fields, and \
    frame_len, training_len and columns: fmt.frame_len.

file_format: 1
