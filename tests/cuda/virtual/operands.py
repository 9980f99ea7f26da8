"""PTX's types and operands as C expressions. The C types have PTX's names: ``u32``, ``s64``, ``f32``."""

import re

DYNAMIC_SHARED = 2**16  # where shared memory that a launch sizes begins, after all that a module declares

_SPECIAL = re.compile(r"%(n?tid\.[xyz]|n?ctaid\.[xyz]|laneid)")
_FLOAT_BITS = re.compile(r"0[fd]([0-9A-Fa-f]+)")


def bits(kind):
    return 64 if kind == "pred" else int(kind[1:])


def c_type(kind):
    return "u64" if kind == "pred" else kind.replace("b", "u")


def c_name(name):
    return "v_" + re.sub(r"\W", "_", name)


def items(vector):
    """The elements of ``{a, b}``, or the one of ``a``."""
    return [item.strip() for item in vector.strip("{} ").split(",") if item.strip()]


class Symbols:
    """What the names in a module stand for."""

    def __init__(self):
        self.floats = {}
        """The type of each register that C holds as a float. All others are held as ``u64``."""
        self.shared = {}
        """The offset of each variable in shared memory."""

    def raw(self, operand):
        """An operand's bits."""
        if operand.startswith("!"):
            return f"(!{self.raw(operand[1:])})"
        if operand in self.floats:
            return f"bits_{self.floats[operand]}({c_name(operand)})"
        if found := _FLOAT_BITS.fullmatch(operand):
            return f"0x{found[1]}ULL"
        if found := _SPECIAL.fullmatch(operand):
            return found[1]
        if re.match(r"-?\d", operand):
            return f"({operand.rstrip('U')}ULL)"
        if operand == "WARP_SZ":
            return "32"
        return f"{self.shared[operand]}ULL" if operand in self.shared else f"(u64){c_name(operand)}"

    def read(self, operand, kind):
        if self.floats.get(operand) == kind:
            return c_name(operand)
        raw = self.raw(operand)
        return f"as_{kind}({raw})" if kind.startswith("f") else f"(({c_type(kind)}){raw})"

    def write(self, register, kind, value):
        """The statement that sets a register. A signed value is extended to the register's width."""
        if register == "_":
            return ""
        if self.floats.get(register) != kind:
            value = f"bits_{kind}({value})" if kind.startswith("f") else f"({c_type(kind)})({value})"
            value = f"as_{self.floats[register]}({value})" if register in self.floats else value
        return f"{c_name(register)} = {value};"

    def pointer(self, operand, kind, modifiers):
        """From ``[base+offset]``. An address in shared memory is an offset, and any other is the host's."""
        base, _, offset = (part.strip() for part in operand.strip("[]").partition("+"))
        address = f"{self.raw(base)} + ({offset or 0})"
        address = f"shared_memory + (s32)({address})" if "shared" in modifiers else address
        return f"(({c_type(kind)}*)({address}))"
