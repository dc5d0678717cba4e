"""Our message ports through GNU Radio's own ZMQ blocks, as docs/tap.md describes."""

import time

import pmt
from gnuradio.blocks import message_debug, null_sink

import ambc
from gnuradio import ambc as blocks
from gnuradio import gr, zeromq


def test_a_stock_sub_block_gets_the_readers_packets(tmp_path):
    fmt, endpoint = ambc.FrameFormat(2, 1, training="orthogonal"), f"ipc://{tmp_path}/s"
    top, far = gr.top_block(), gr.top_block()
    generator = blocks.frame_generator(fmt, messages=[b"hello"])
    emulator = blocks.channel_emulator(fmt, ambc.Scenario(power_dbm=25))
    reader = blocks.reader(fmt, "ls", packets=True, vectors=True)
    sink, source = zeromq.pub_msg_sink(endpoint), zeromq.sub_msg_source(endpoint)
    for port in range(3):
        top.connect((generator, port), (emulator, port))
    for port in range(2):
        top.connect((emulator, port), (reader, port))
        top.connect((reader, port), null_sink(gr.sizeof_gr_complex))
    top.connect((emulator, 2), null_sink(emulator.output_signature().sizeof_stream_item(2)))
    top.msg_connect(reader, "packets", sink, "in")
    store = message_debug()
    far.msg_connect(source, "out", store, "store")

    far.start()
    top.start()
    deadline = time.monotonic() + 60
    while not store.num_messages() and time.monotonic() < deadline:
        time.sleep(0.01)
    for flowgraph in (top, far):
        flowgraph.stop()
        flowgraph.wait()
    blocks.check()
    message = store.get_message(0)
    assert bytes(pmt.u8vector_elements(pmt.cdr(message))) == b"hello"
    assert pmt.to_python(pmt.car(message))["tag"] == 0
