id: ambc_frame_generator
label: Frame Generator
category: '[AmBC]/Transmit'
flags: [python]

parameters:
-   id: fmt
    label: Frame Format
    dtype: raw
    default: fmt
    hide: part
-   id: frames
    label: Frames
    dtype: int
    default: '0'
    hide: ${ 'none' if frames else 'part' }
-   id: seed
    label: Seed
    dtype: int
    default: '0'
    hide: part
-   id: messages
    label: Messages
    dtype: raw
    default: '[]'
    hide: ${ 'none' if messages else 'part' }
-   id: lu_symbols
    label: LU Symbols
    category: Symbols
    dtype: raw
    default: None
    hide: part
-   id: ap_symbols
    label: AP Symbols
    category: Symbols
    dtype: raw
    default: None
    hide: part
-   id: tag_symbols
    label: Tag Symbols
    category: Symbols
    dtype: raw
    default: None
    hide: part

inputs:
-   id: payloads
    domain: message
    optional: true

outputs:
-   label: lu
    domain: stream
    dtype: complex
    optional: true
-   label: ap
    domain: stream
    dtype: complex
    vlen: ${ getattr(fmt, 'antennas', 1) }
    optional: true
-   label: tags
    domain: stream
    dtype: complex
    vlen: ${ getattr(fmt, 'tags', 1) }
    optional: true

asserts:
- '${ isinstance(fmt, ambc.FrameFormat)  # give the ID of a Frame Format block }'
- ${ frames >= 0 }
- ${ seed >= 0 }
- '${ isinstance(messages, (list, tuple)) and len(messages) in (0, fmt.tags)  # one for each tag }'
- >-
    ${ all(len(m.encode() if isinstance(m, str) else m) <= ambc.PacketCodec(fmt).capacity for m in
    messages if m is not None) # shorten the message, or raise Data Slots }

templates:
    imports: |-
        from gnuradio import ambc
        from gnuradio import ambc as gr_ambc
    make: |-
        gr_ambc.frame_generator(
            ${fmt},
            frames=${frames},
            seed=${seed},
            lu_symbols=${lu_symbols},
            ap_symbols=${ap_symbols},
            tag_symbols=${tag_symbols},
            messages=${messages},
        )
    callbacks:
    - self.${id}.set_messages(${messages})

documentation: |-
    Makes frames for the LU, the AP and the tags: the training, then random data, your symbols or \
    packets. Each output has an item for each slot: the LU's symbol, the AP's M-vector and the \
    tags' K-vector.

    Frame Format: the ID of a Frame Format block.
    Frames: how many to make; 0 has no end.
    Seed: of the random data.
    Messages: a list with a text, bytes or None for each tag, such as ["hello", "world"]. A tag \
    sends its message as a packet in every frame. It can change while the flowgraph runs.
    LU Symbols, AP Symbols, Tag Symbols: data to repeat in place of random data, with a row for each data slot \
    and a column for each antenna or tag.

    A PDU of bytes on payloads is sent once, by the tag that its "tag" field names (0 if it has \
    none).

file_format: 1
