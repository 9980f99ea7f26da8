"""One PTX instruction as a C statement. An instruction that is not known here raises."""

import re

from .operands import bits, c_name, items

_TYPE = re.compile(r"[busf](8|16|32|64)|pred")
_OPERAND = re.compile(r"\{[^}]*\}|[^,\s][^,]*")

# The result, from the operands a, b and c. `f` is the suffix of a C function for this float type.
_FLOAT = {
    "add": "{a} + {b}",
    "sub": "{a} - {b}",
    "mul": "{a} * {b}",
    "div": "{a} / {b}",
    "neg": "-{a}",
    "rcp": "1 / {a}",
    "abs": "__builtin_fabs{f}({a})",
    "fma": "__builtin_fma{f}({a}, {b}, {c})",
    "min": "__builtin_fmin{f}({a}, {b})",
    "max": "__builtin_fmax{f}({a}, {b})",
    "sqrt": "__builtin_sqrt{f}({a})",
    "rsqrt": "1 / __builtin_sqrt{f}({a})",
    "ex2": "__builtin_exp2{f}({a})",
    "lg2": "__builtin_log2{f}({a})",
    "sin": "__builtin_sin{f}({a})",
    "cos": "__builtin_cos{f}({a})",
    "copysign": "__builtin_copysign{f}({b}, {a})",
}
_INTEGER = {
    "add": "{a} + {b}",
    "sub": "{a} - {b}",
    "div": "{b} ? {a} / {b} : -1",
    "rem": "{b} ? {a} % {b} : -1",
    "neg": "-{a}",
    "abs": "{a} < 0 ? -{a} : {a}",
    "min": "{a} < {b} ? {a} : {b}",
    "max": "{a} > {b} ? {a} : {b}",
    "and": "{a} & {b}",
    "or": "{a} | {b}",
    "xor": "{a} ^ {b}",
    "not": "~{a}",
    "shl": "(u32){b} < {bits} ? (u64){a} << (u32){b} : 0",
    "shr": "(u32){b} < {bits} ? {a} >> (u32){b} : {a} >> ({bits} - 1) >> 1",
    "popc": "__builtin_popcountll({a})",
    "clz": "{a} ? __builtin_clzll({a}) - (64 - {bits}) : {bits}",
    "brev": "reverse_bits({a}) >> (64 - {bits})",
    "prmt": "permute_bytes({a}, {b}, {c})",
    "bfe": "{c} ? (__typeof__({a} + 0LL))((u64)({a} >> {b}) << (64 - {c})) >> (64 - {c}) : 0",
    "bfi": "insert_bits({a}, {b}, {c}, {d})",
}
_AS_FMA = {"fma": "{a}, {b}, {c}", "add": "{a}, 1, {b}", "sub": "{a}, 1, -{b}", "mul": "{a}, {b}, 0"}
_DIRECTED = {"rm": "ROUND_DOWN", "rp": "ROUND_UP", "rz": "ROUND_TO_ZERO"}
_TO_WHOLE = {"rni": "rint", "rzi": "trunc", "rmi": "floor", "rpi": "ceil"}
_ORDER = {"eq": "==", "ne": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}
_ORDER |= {"lo": "<", "ls": "<=", "hi": ">", "hs": ">="}
_HANDLERS = {}


class Instruction:
    """``opcode.modifier...type operands``. ``kind`` is the last of its types, which is that of its inputs."""

    def __init__(self, text, symbols):
        head, *rest = text.split(None, 1)
        self.text, self.symbols = text, symbols
        self.opcode, *self.modifiers = head.split(".")
        self.operands = [operand.strip() for operand in _OPERAND.findall("".join(rest))]
        self.kinds = list(filter(_TYPE.fullmatch, self.modifiers))
        self.kind = self.kinds[-1] if self.kinds else "b64"
        self.is_float = self.kind.startswith("f")

    def input(self, index, kind=None):
        return self.symbols.read(self.operands[index], kind or self.kind)

    def result(self, value, kind=None):
        return self.symbols.write(self.operands[0], kind or self.kind, value)

    def pointer(self, index):
        return self.symbols.pointer(self.operands[index], self.kind, self.modifiers)

    def choice(self, table):
        """The entry for whichever modifier is in the table, or None."""
        return next((table[modifier] for modifier in self.modifiers if modifier in table), None)

    def fill(self, formula, **inputs):
        inputs = dict(zip("abcd", map(self.input, range(1, len(self.operands))), strict=False)) | inputs
        return formula.format(**inputs, bits=bits(self.kind), f="" if self.kind == "f64" else "f")


def translate_instruction(text, symbols):
    if guarded := re.fullmatch(r"@(\S+)\s+(.*)", text, re.DOTALL):
        return f"if ({symbols.raw(guarded[1])}) {{ {translate_instruction(guarded[2], symbols)} }}"
    instruction = Instruction(text, symbols)
    return _HANDLERS.get(instruction.opcode, _arithmetic)(instruction)


def _handles(*opcodes):
    def register(handler):
        _HANDLERS.update(dict.fromkeys(opcodes, handler))
        return handler

    return register


def _arithmetic(op):
    formulas = _FLOAT if op.is_float else _INTEGER
    if op.opcode not in formulas or (op.choice(_DIRECTED) and op.opcode not in _AS_FMA):
        raise NotImplementedError(f"no translation for the PTX instruction {op.text!r}")
    if "cc" in op.modifiers:
        return _with_carry(op)
    if rounding := op.choice(_DIRECTED):
        return op.result(op.fill(f"directed_fma_{op.kind}({rounding}, {_AS_FMA[op.opcode]})"))
    return op.result(op.fill("!{a}" if (op.opcode, op.kind) == ("not", "pred") else formulas[op.opcode]))


@_handles("mul", "mad", "madc")
def _product(op):
    if op.is_float:
        return _arithmetic(op)
    wide = f"{op.kind[0]}{2 * bits(op.kind)}"
    product = f"({wide}){op.input(1)} * ({wide}){op.input(2)}"
    product = f"({product} >> {bits(op.kind)})" if "hi" in op.modifiers else product
    if "cc" in op.modifiers or op.opcode == "madc":
        return _with_carry(op, product)
    kind = wide if "wide" in op.modifiers else op.kind
    return op.result(product if op.opcode == "mul" else f"{product} + {op.input(3, kind)}", kind)


@_handles("addc", "subc")
def _with_carry(op, first=None):
    unsigned, sign = f"u{bits(op.kind)}", "-" if op.opcode.startswith("sub") else "+"
    total = f"(u128)({unsigned})({first or op.input(1)}) {sign} {op.input(-1, unsigned)}"
    total += f" {sign} carry" if op.opcode.endswith("c") else ""
    keep = f"carry = total >> {bits(op.kind)} & 1;" if "cc" in op.modifiers else ""
    return f"{{ u128 total = {total}; {keep} {op.result('total')} }}"


@_handles("shf")
def _funnel_shift(op):
    amount = "({c} & 31)" if "wrap" in op.modifiers else "({c} < 32 ? {c} : 32)"
    shift = f"<< {amount} >> 32" if "l" in op.modifiers else f">> {amount}"
    return op.result(op.fill("((u64){b} << 32 | {a}) " + shift))


@_handles("bfind")
def _highest_bit(op):
    value = op.fill("({a} < 0 ? ~{a} : {a})")
    place = f"(63 - __builtin_clzll({value}))"
    place = f"{bits(op.kind) - 1} - {place}" if "shiftamt" in op.modifiers else place
    return op.result(f"{value} ? {place} : -1", "u32")


@_handles("cvt")
def _convert(op):
    target, value = op.kinds[0], op.input(1)
    if op.choice(_DIRECTED):
        raise NotImplementedError(f"no translation for the rounding of {op.text!r}")
    if whole := op.choice(_TO_WHOLE):
        value = f"__builtin_{whole}({value})"
    if op.is_float and not target.startswith("f"):
        signed = target.startswith("s")
        low, high = -signed << bits(target) - 1, (1 << bits(target) - signed) - 1
        value = f"SATURATE({target}, {value}, {low}.0, {high}ULL)"
    elif "sat" in op.modifiers:
        value = f"__builtin_fmin(__builtin_fmax({value}, 0), 1)"
    return op.result(f"({target})({value})", target)


@_handles("setp")
def _compare(op):
    a, b, relation = op.input(1), op.input(2), op.modifiers[0]
    unordered = f"__builtin_isunordered({a}, {b})"
    if relation in ("nan", "num"):
        holds = unordered if relation == "nan" else f"!{unordered}"
    else:
        holds = f"{a} {_ORDER[relation[:2]]} {b}"
        if op.is_float:
            holds = f"{unordered} || {holds}" if relation.endswith("u") else f"!{unordered} && {holds}"
    join = op.choice({"and": "&", "or": "|", "xor": "^"})
    further = f" {join} {op.input(3, 'pred')}" if join else ""
    targets = zip(op.operands[0].split("|"), ("holds", "!holds"), strict=False)
    writes = "".join(op.symbols.write(target, "pred", value + further) for target, value in targets)
    return f"{{ int holds = {holds}; {writes} }}"


@_handles("testp")
def _classify(op):
    test = op.choice({"finite": "isfinite", "infinite": "isinf", "notanumber": "isnan"})
    return op.result(f"__builtin_{test}({op.input(1)}) != 0", "pred")


@_handles("selp")
def _select(op):
    return op.result(f"{op.input(3, 'pred')} ? {op.input(1)} : {op.input(2)}")


@_handles("mov")
def _move(op):
    """Either side may be a vector of the other's parts."""
    targets, sources = map(items, op.operands)
    if len(targets) == len(sources):
        return op.result(f"{op.input(1)} != 0" if op.kind == "pred" else op.input(1))
    width = bits(op.kind) // max(len(targets), len(sources))
    parts = (f"(u64){op.symbols.read(part, f'u{width}')} << {width * i}" for i, part in enumerate(sources))
    if len(sources) > 1:
        return op.result(" | ".join(parts))
    writes = (op.symbols.write(part, f"u{width}", f"whole >> {width * i}") for i, part in enumerate(targets))
    return f"{{ u64 whole = {op.input(1)}; {''.join(writes)} }}"


@_handles("ld")
def _load(op):
    writes = (op.symbols.write(part, op.kind, f"at[{i}]") for i, part in enumerate(items(op.operands[0])))
    return f"{{ __auto_type at = {op.pointer(1)}; {''.join(writes)} }}"


@_handles("st")
def _store(op):
    values = (op.symbols.read(part, op.kind) for part in items(op.operands[1]))
    return "".join(f"{op.pointer(0)}[{i}] = {value};" for i, value in enumerate(values))


@_handles("cvta")
def _convert_address(op):
    shift = f" {'-' if 'to' in op.modifiers else '+'} (u64)shared_memory" if "shared" in op.modifiers else ""
    return op.result(op.input(1) + shift)


@_handles("atom", "red")
def _atomic(op):
    """One thread runs at a time, so every update is atomic."""
    if op.opcode == "red":
        op.operands.insert(0, "_")
    formula = op.choice(_INTEGER | {"exch": "{b}", "cas": "{a} == {b} ? {c} : {a}"})
    new = formula.format(a="old", b=op.input(2), c=op.input(-1))
    return f"{{ __auto_type old = *{op.pointer(1)}; *{op.pointer(1)} = {new}; {op.result('old')} }}"


@_handles("bar", "barrier")
def _barrier(op):
    if "sync" not in op.modifiers:
        raise NotImplementedError(f"no translation for the barrier {op.text!r}")
    return f"meet_warp({op.input(0)}, 0);" if "warp" in op.modifiers else "meet_block();"


@_handles("shfl")
def _shuffle(op):
    mode = op.choice({"up": "UP", "down": "DOWN", "bfly": "BUTTERFLY", "idx": "INDEX"})
    value, in_range = [*op.operands[0].split("|"), "_"][:2]
    call = op.fill(f"shuffle({mode}, {{a}}, {{b}}, {{c}}, {{d}}, &in_range)")
    writes = op.symbols.write(value, "b32", "value") + op.symbols.write(in_range, "pred", "in_range")
    return f"{{ int in_range; u32 value = {call}; {writes} }}"


@_handles("vote")
def _vote(op):
    formulas = {"ballot": "ballot({b}, {a})", "any": "!!ballot({b}, {a})", "all": "!ballot({b}, !{a})"}
    return op.result(op.fill(op.choice(formulas)), "u32")


@_handles("redux")
def _reduce_warp(op):
    combine = op.choice(_INTEGER).format(a="a", b="b")
    return op.result(f"REDUCE_WARP({op.kind.replace('b', 'u')}, {op.input(2)}, {op.input(1)}, {combine})")


@_handles("call")
def _call(op):
    """A function takes pointers to its result and its parameters."""
    result, name, parameters = re.fullmatch(
        r"\S+\s+(?:\((\w*)\),\s*)?([\w$]+)(?:,\s*\((.*)\))?", op.text, re.DOTALL
    ).groups()
    if name in ("__assertfail", "vprintf"):
        return "__builtin_trap();"
    pointers = map(c_name, items(f"{result or ''},{parameters or ''}"))
    return f"{c_name(name)}((void*[]){{{', '.join(pointers)}}});"


_HANDLERS["bra"] = lambda op: f"goto {c_name(op.operands[0])};"
_HANDLERS["ret"] = _HANDLERS["exit"] = lambda op: "return;"
_HANDLERS["trap"] = lambda op: "__builtin_trap();"
_HANDLERS["membar"] = _HANDLERS["fence"] = lambda op: ""
