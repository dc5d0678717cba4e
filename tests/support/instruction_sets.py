"""Running a check on every instruction set of this CPU."""

import ambc


def on_each_instruction_set():
    try:
        for name in ambc.instruction_sets():
            ambc.use_instruction_set(name)
            assert ambc.instruction_set() == name
            yield name
    finally:
        ambc.use_instruction_set(ambc.instruction_sets()[0])
