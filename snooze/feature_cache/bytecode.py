"""What a function's compiled code does, and which outside names it uses.

Compiled code is what really runs. Its source may have been edited since, and a notebook has none.
"""

import dis
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import takewhile
from types import CodeType


@dataclass(frozen=True)
class Import:
    """An import statement within a function."""

    module: str
    names: tuple[str, ...]  # what follows `from MODULE import`
    level: int  # the dots of a relative import


@dataclass
class Outline:
    """A function's code with the code nested in it, but without comments, docstrings or line numbers."""

    steps: list[object] = field(default_factory=list)
    # Each global with the attributes that are taken of it, as ("np", "fft", "rfft").
    dotted_names: list[tuple[str, ...]] = field(default_factory=list)
    imports: list[Import] = field(default_factory=list)


@lru_cache(maxsize=1024)
def outline_of(code: CodeType) -> Outline:
    outline = Outline()
    _add(code, outline)
    return outline


def _add(code: CodeType, outline: Outline) -> None:
    parameters = (code.co_varnames, code.co_argcount, code.co_posonlyargcount, code.co_kwonlyargcount)
    outline.steps += [parameters, code.co_exceptiontable]
    instructions = [one for one in dis.get_instructions(code) if one.opname != "EXTENDED_ARG"]
    for index, instruction in enumerate(instructions):
        if isinstance(instruction.argval, CodeType):
            _add(instruction.argval, outline)
        elif instruction.opname == "KW_NAMES":
            # Python 3.11 does not look this constant up.
            outline.steps.append(code.co_consts[instruction.arg or 0])
        else:
            outline.steps.append((instruction.opname, _operand(instruction)))
        if instruction.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
            attributes = takewhile(_takes_attribute, instructions[index + 1 :])
            outline.dotted_names.append((instruction.argval, *(one.argval for one in attributes)))
        elif instruction.opname == "IMPORT_NAME":
            level, names = (one.argval for one in instructions[index - 2 : index])
            outline.imports.append(Import(instruction.argval, names or (), level))


def _operand(instruction: dis.Instruction) -> object:
    """Take a constant by its value, since a docstring shifts its index."""
    if instruction.opcode in dis.hasconst:
        return instruction.argval
    return instruction.arg, instruction.argrepr


def _takes_attribute(instruction: dis.Instruction) -> bool:
    return instruction.opname in ("LOAD_ATTR", "LOAD_METHOD")
