"""From a recording to the instructions that compute whitened residuals and their Jacobian."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from nrstats_accessors.fitting.models.tracing import Node, Recorder, Recording, Tracer
from nrstats_accessors.kernels.fitting import tape as operations
from nrstats_accessors.kernels.runtime import Array, Floats
from nrstats_accessors.propagation.duals import Dual, as_dual

# Gives residuals, before their weights, from the model's values, y and any binomial trials.
ResidualFunction = Callable[[Any, Any, Any], Any]

_INPUTS = ("x", "y", "trials", "weight")
_BY_UNIFORM = {"add": "shift", "multiply": "scale"}
_LEAVES = (*_INPUTS, "parameter", "constant")


@dataclass(frozen=True)
class Tape:
    """The arguments of the kernel that runs it, and how many registers it needs."""

    program: Array
    constants: Floats
    derivatives: int
    registers: int


@functools.lru_cache(maxsize=256)
def tape_of(recording: Recording, free: tuple[int, ...], residuals: ResidualFunction) -> Tape:
    """The tape for the derivatives by the `free` parameters, and then the residuals."""
    lowering = _Lowering()
    y, trials, weight = (lowering.node(name, 0) for name in _INPUTS[1:])
    found = as_dual(residuals(_dual_of(recording, lowering, free), Dual(y), Dual(trials)))
    columns = [weight * -found.slopes.get(str(j), 0.0) for j in free]
    outputs = [lowering.place_of(part) for part in (*columns, weight * found.value)]
    # Each needs a register to itself, even if it equals another.
    one = lowering.place_of(1.0)
    for k in range(len(outputs)):
        while outputs[k] in outputs[:k]:
            outputs[k] = lowering.node("multiply", outputs[k], one).place
    return _assembled(tuple(lowering.places), lowering.varies, outputs)


@functools.lru_cache(maxsize=256)
def linear_parameters(recording: Recording, among: tuple[int, ...]) -> tuple[int, ...]:
    """Parameters in which the model is jointly linear: their derivatives hold none of them."""
    lowering = _Lowering()
    slopes = _dual_of(recording, lowering, among).slopes
    places = {j: lowering.place_of(slopes.get(str(j), 0.0)) for j in among}
    uses: list[frozenset[int]] = []
    for node in lowering.places:
        own = frozenset(node[1:] if node[0] == "parameter" else ())
        uses.append(own.union(*(uses[k] for k in _operands(node))))
    linear: list[int] = []
    for j in among:
        # A parameter with no derivative may still have an effect, as the place of a step has.
        if str(j) in slopes and uses[places[j]].isdisjoint([*linear, j]):
            linear += [j] * all(j not in uses[places[k]] for k in linear)
    return tuple(linear)


def _dual_of(recording: Recording, lowering: "_Lowering", free: tuple[int, ...]) -> Dual:
    inputs = [node for node in recording.nodes if node[0] in ("x", "parameter")]
    x = [Dual(lowering.node(*node)) for node in inputs if node[0] == "x"]
    params = [
        Dual(lowering.node(name, j), {str(j): 1.0} if j in free else None)
        for name, j in inputs
        if name == "parameter"
    ]
    with np.errstate(all="ignore"):
        return as_dual(recording(x, params))


class _Lowering(Recorder):
    """Records each function in terms of the kernel's operations, leaving out needless ones."""

    most_nodes = np.inf

    def __init__(self) -> None:
        super().__init__()
        self._negated: dict[int, Tracer] = {}
        self.varies: list[bool] = []  # Whether each node differs from point to point.

    def node(self, *node: Any) -> Tracer:
        tracer = super().node(*node)
        if tracer.place == len(self.varies):
            self.varies.append(node[0] in _INPUTS or any(self.varies[k] for k in _operands(node)))
        return tracer

    def _is_uniform(self, operand: Any) -> bool:
        return not isinstance(operand, Tracer) or not self.varies[operand.place]

    def place_of(self, operand: Any) -> int:
        if isinstance(operand, Tracer) and operand.place in self._negated:
            place = self._negated[operand.place].place
            name = "scale" if self.varies[place] else "multiply"
            return self.node(name, place, super().place_of(-1.0)).place
        return super().place_of(operand)

    def apply(self, function: Any, *operands: Any) -> Any:
        name = function if isinstance(function, str) else function.__name__
        if name == "negative":
            return self._negative(*operands)
        if name in _REWRITTEN:
            return _REWRITTEN[name](*operands)
        if name in ("add", "subtract", "multiply", "divide", "power"):
            simpler = self._simplified(name, *operands)
            if simpler is not None:
                return simpler
        if name in _BY_UNIFORM and sum(map(self._is_uniform, operands)) == 1:
            varying, uniform = sorted(operands, key=self._is_uniform)
            return self.node(_BY_UNIFORM[name], self.place_of(varying), self.place_of(uniform))
        return self.node(name, *map(self.place_of, operands))

    def _negative(self, a: Tracer) -> Tracer:
        """A sign costs nothing until it is needed, and most of them cancel before that."""
        if a.place in self._negated:
            return self._negated[a.place]
        negative = self.node("negative", a.place)
        self._negated[negative.place] = a
        return negative

    def _simplified(self, name: str, a: Any, b: Any) -> Any:
        first, second = (None if isinstance(part, Tracer) else float(part) for part in (a, b))
        minus_a, minus_b = (isinstance(v, Tracer) and v.place in self._negated for v in (a, b))
        if name in ("multiply", "divide"):
            if second in (1, -1):
                return a if second == 1 else -a
            if name == "multiply" and first in (1, -1):
                return b if first == 1 else -b
            uniform_a, uniform_b = self._is_uniform(a), self._is_uniform(b)
            if name == "divide" and uniform_b and not uniform_a:
                return a * np.divide(1.0, b)
            if uniform_a != uniform_b:
                # The operand that is worked out only once takes any sign.
                if minus_b if uniform_a else minus_a:
                    return self.apply(name, -a, -b)
            elif minus_a or minus_b:
                return -(self.apply(name, -a, b) if minus_a else self.apply(name, a, -b))
        elif name == "power":
            if second == 0:
                return 1.0
            if second is not None and (2 * second).is_integer() and abs(second) <= 8:
                return _small_power(a, second)
        elif second == 0:
            return a
        elif first == 0:
            return b if name == "add" else -b
        elif minus_b:
            return a - (-b) if name == "add" else a + (-b)
        return None


def _small_power(a: Any, exponent: float) -> Any:
    if exponent < 0:
        return 1 / _small_power(a, -exponent)
    if exponent <= 1:
        return a if exponent == 1 else np.sqrt(a)
    return (
        np.square(_small_power(a, exponent / 2)) if exponent % 2 == 0 else a * a ** (exponent - 1)
    )


def _either(a: Any, b: Any) -> Any:
    if any(not isinstance(part, Tracer) and part for part in (a, b)):
        return 1.0
    return np.where(a, 1.0, np.where(b, 1.0, 0.0))


def _quotient(a: Any, b: Any) -> Tracer:
    """A true division. By way of the reciprocal, a whole quotient might fall just short."""
    recorder = (a if isinstance(a, Tracer) else b).recorder
    return recorder.node("divide", recorder.place_of(a), recorder.place_of(b))


def _special(name: str, x: Tracer) -> Any:
    return x.recorder.apply(name, x)


# Truth values are 0 and 1.
_REWRITTEN: dict[str, Callable[..., Any]] = {
    "positive": lambda a: a,
    "float_power": np.power,
    "square": lambda a: a * a,
    "reciprocal": lambda a: 1 / a,
    "remainder": lambda a, b: a - b * np.floor(_quotient(a, b)),
    "floor_divide": lambda a, b: np.floor(_quotient(a, b)),
    **dict.fromkeys(("absolute", "fabs"), lambda a: np.where(a < 0, -a, a)),
    "sign": lambda a: np.where(a > 0, 1.0, np.where(a < 0, -1.0, a)),
    "ceil": lambda a: -np.floor(-a),
    "trunc": lambda a: np.where(a < 0, np.ceil(a), np.floor(a)),
    "rint": lambda a: np.where(a % 2 == 0.5, np.floor(a), np.floor(a + 0.5)),
    "cbrt": lambda a: np.sign(a) * abs(a) ** (1 / 3),
    "exp2": lambda a: 2.0**a,
    "log2": lambda a: np.log(a) / np.log(2),
    "log10": lambda a: np.log(a) / np.log(10),
    "logaddexp": lambda a, b: np.maximum(a, b) + np.log1p(np.exp(-abs(a - b))),
    "tan": lambda a: np.sin(a) / np.cos(a),
    "arcsin": lambda a: np.arctan2(a, np.sqrt((1 - a) * (1 + a))),
    "arccos": lambda a: np.arctan2(np.sqrt((1 - a) * (1 + a)), a),
    "arctan": lambda a: np.arctan2(a, 1.0),
    "sinh": lambda a: (np.expm1(a) - np.expm1(-a)) / 2,
    "cosh": lambda a: (np.exp(a) + np.exp(-a)) / 2,
    "arccosh": lambda a: np.arcsinh(np.sqrt(a - 1) * np.sqrt(a + 1)),
    "arctanh": lambda a: (np.log1p(a) - np.log1p(-a)) / 2,
    **dict.fromkeys(("radians", "deg2rad"), lambda a: a * (np.pi / 180)),
    **dict.fromkeys(("degrees", "rad2deg"), lambda a: a * (180 / np.pi)),
    "expit": lambda a: 1 / (1 + np.exp(-a)),
    "ndtr": lambda a: _special("erfc", -a / np.sqrt(2)) / 2,
    "greater": lambda a, b: np.less(b, a),
    "less_equal": lambda a, b: np.less(a, b) + np.equal(a, b),
    "greater_equal": lambda a, b: np.less_equal(b, a),
    "not_equal": lambda a, b: 1 - np.equal(a, b),
    "isnan": lambda a: a != a,
    "isfinite": lambda a: abs(a) < np.inf,
    **dict.fromkeys(("invert", "logical_not"), lambda a: a == 0),
    **dict.fromkeys(("bitwise_or", "logical_or"), _either),
    **dict.fromkeys(
        ("bitwise_and", "logical_and"), lambda a, b: np.where(a, np.where(b, 1.0, 0.0), 0.0)
    ),
}


def _operands(node: Node) -> tuple[int, ...]:
    return () if node[0] in _LEAVES else node[1:]


def _assembled(nodes: tuple[Node, ...], varies: list[bool], outputs: list[int]) -> Tape:
    """Keep the nodes that the outputs need. What depends on no point is computed just once."""
    operands = list(map(_operands, nodes))
    last_use, everywhere = dict.fromkeys(outputs, len(nodes)), set(outputs)
    for place in reversed(range(len(nodes))):
        if place in last_use:
            last_use |= {k: place for k in operands[place] if k not in last_use}
            read_in_full = 1 if nodes[place][0] in _BY_UNIFORM.values() else 3 * varies[place]
            everywhere.update(operands[place][:read_in_full])

    of_values = {outputs[-1]}
    for place in reversed(range(len(nodes))):
        of_values.update(operands[place] if place in of_values else ())

    program: list[tuple[int, ...]] = []
    constants: list[float] = []
    register: dict[int, int] = {}
    spare: list[int] = []
    count = len(outputs)
    for place in sorted(last_use):
        name, *arguments = nodes[place]
        if name == "constant":
            constants.append(float.fromhex(arguments[0]))
            arguments = [len(constants) - 1]
        elif name not in _LEAVES:
            arguments = [register[k] for k in arguments]
        # A result never takes the register of its operand, which would stop the vector loops.
        out = outputs.index(place) if place in outputs else spare.pop() if spare else count
        register[place] = out
        count = max(count, out + 1)
        wide = varies[place] or (name in _LEAVES and place in everywhere)
        guarded = place not in of_values and name not in _LEAVES
        operation = getattr(operations, name.upper())
        program.append((operation, out, *[*arguments, 0, 0][:3], wide, guarded))
        if place in everywhere and not wide:
            program.append((operations.BROADCAST, out, out, 0, 0, True, False))
        spare += [register[k] for k in set(operands[place]) if last_use[k] == place]
    return Tape(np.array(program, np.uint32), np.array(constants), len(outputs) - 1, count)
