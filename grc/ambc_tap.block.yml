id: ambc_tap
label: Tap
category: '[AmBC]/Outputs'
flags: [python]

parameters:
-   id: endpoint
    label: Endpoint
    dtype: string
    default: tcp://127.0.0.1:5555
-   id: every
    label: Every Nth Frame
    dtype: int
    default: '1'
    hide: ${ 'part' if every == 1 else 'none' }

inputs:
-   id: channel
    domain: message
    optional: true
-   id: symbols
    domain: message
    optional: true
-   id: packets
    domain: message
    optional: true
-   id: status
    domain: message
    optional: true

asserts:
- "${ endpoint != ''  # give a port or an endpoint }"
- ${ every >= 1 }

templates:
    imports: |-
        from gnuradio import ambc
        from gnuradio import ambc as gr_ambc
    make: gr_ambc.tap(${endpoint}, every=${every})

documentation: |-
    Publishes a Reader's messages on a ZeroMQ PUB socket, for `ambc tap` or your own subscriber. \
    It never holds the Reader up: a slow subscriber misses messages, and their seq field shows \
    that.

    Endpoint: a ZeroMQ endpoint to bind, or a bare port, which binds 127.0.0.1. The tap is not \
    authenticated, so bind another address only on a network that you trust.
    Every Nth Frame: thins channel and symbols. Every packet and status is published.

file_format: 1
