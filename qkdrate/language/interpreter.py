"""Evaluates a whitelisted syntax tree. Nothing in it is ever handed to Python to run."""

import ast
import inspect
import operator
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from qkdrate.errors import InputError
from qkdrate.language import arithmetic
from qkdrate.language.hints import percent_or_modulo
from qkdrate.language.limits import spend
from qkdrate.language.place import shorten
from qkdrate.language.values import (
    NUMBER,
    Function,
    Value,
    as_array,
    as_condition,
    as_integer,
    as_list,
    as_real,
    describe,
    is_array,
    needed,
    plain,
)

_BINARY: dict[type, Callable[[Value, Value], Value]] = {
    ast.Add: arithmetic.add,
    ast.Sub: arithmetic.subtract,
    ast.Mult: arithmetic.multiply,
    ast.MatMult: arithmetic.multiply,
    ast.Div: arithmetic.divide,
    ast.FloorDiv: arithmetic.floor_divide,
    ast.Mod: arithmetic.modulo,
    ast.Pow: arithmetic.power,
}
_ORDERS: dict[type, Callable[[float, float], bool]] = {
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}


def evaluate(tree: ast.expr, lookup: Callable[[str], Value]) -> Value:
    return _Interpreter(lookup).value(tree)


class _Interpreter:
    def __init__(self, lookup: Callable[[str], Value]) -> None:
        self._lookup = lookup
        self._loop_variables: dict[str, Value] = {}

    def value(self, node: ast.expr) -> Value:
        spend(1)
        match node:
            case ast.Constant():
                return node.value if isinstance(node.value, str) else plain(node.value)
            case ast.Name(id=name):
                variables = self._loop_variables
                return variables[name] if name in variables else self._lookup(name)
            case ast.BinOp():
                return self._chain(node)
            case ast.Call():
                return self._call(node)
            case ast.List() | ast.Tuple():
                return self._items(node.elts)
            case ast.UnaryOp(op=ast.Not()):
                return not as_condition(self.value(node.operand))
            case ast.UnaryOp():
                sign = -1 if isinstance(node.op, ast.USub) else 1
                return arithmetic.multiply(sign, self.value(node.operand))
            case ast.Subscript():
                return self._subscript(self.value(node.value), node.slice)
            case ast.ListComp() | ast.GeneratorExp():
                return self._comprehension(node.elt, node.generators)
            case ast.IfExp():
                return self.value(node.body if as_condition(self.value(node.test)) else node.orelse)
            case ast.BoolOp():
                for part in node.values[:-1]:
                    if as_condition(result := self.value(part)) == isinstance(node.op, ast.Or):
                        return result
                return self.value(node.values[-1])
            case ast.Compare():
                return self._comparison(node)
        raise InputError("a * or : is out of place here.")

    def _chain(self, node: ast.expr) -> Value:
        """a + b + c + … leans to the left, and is followed by a loop so that it can be long."""
        steps = []
        while isinstance(node, ast.BinOp):
            steps.append(node)
            node = node.left
        result = self.value(node)
        for step in reversed(steps):
            spend(1)
            right = self.value(step.right)
            if isinstance(step.op, ast.Mod):
                _check_not_percent(step.left, right)
            result = _BINARY[type(step.op)](result, right)
        return result

    def _items(self, nodes: list[ast.expr]) -> list[Value]:
        items = []
        for node in nodes:
            if isinstance(node, ast.Starred):
                spread = as_list(self.value(node.value))
                spend(len(spread))
                items.extend(spread)
            else:
                items.append(self.value(node))
        return items

    def _call(self, node: ast.Call) -> Value:
        function = self.value(node.func)
        if not isinstance(function, Function):
            name = f"{shorten(node.func.id)} is " if isinstance(node.func, ast.Name) else ""
            raise InputError(f"{name}{describe(function)}, not a function. Write * to multiply.")
        arguments = self._items(node.args)
        keywords = {keyword.arg or "**": self.value(keyword.value) for keyword in node.keywords}
        if len(keywords) < len(node.keywords):
            raise InputError(f"{function.name}: an argument is given twice.")
        spend(3)
        try:
            return function.call(*arguments, **keywords)
        except InputError as error:
            if error.file is not None:
                raise
            raise InputError(f"{function.name}: {error.message}") from None
        except TypeError:
            _check_arguments(function, arguments, keywords)
            raise

    def _subscript(self, value: Value, index: ast.expr) -> Value:
        if isinstance(index, ast.Tuple):
            array = as_array(value)
            if len(index.elts) != array.ndim:
                raise InputError(f"{describe(array)} does not take {len(index.elts)} indices.")
            result = array[tuple(map(self._index, index.elts, array.shape))]
        else:
            if not isinstance(value, list):
                if not is_array(value):
                    raise needed("a list, ket or matrix", value)
                value = as_array(value)
            result = value[self._index(index, len(value))]
            if isinstance(index, ast.Slice):
                spend(len(result) // 10)
        if isinstance(result, np.ndarray) and result.size == 0:
            raise InputError("the slice is empty.")
        return plain(result) if isinstance(result, np.generic) else result

    def _index(self, node: ast.expr, length: int) -> Any:
        if isinstance(node, ast.Slice):
            parts = (node.lower, node.upper, node.step)
            start, stop, step = (part and as_integer(self.value(part)) for part in parts)
            if step == 0:
                raise InputError("a slice's step must not be 0.")
            return slice(start, stop, step)
        index = as_integer(self.value(node))
        if not -length <= index < length:
            raise InputError(f"there is no item {index:g} among {length}. Indices start at 0.")
        return index

    def _comprehension(self, element: ast.expr, loops: list[ast.comprehension]) -> list[Value]:
        outer = self._loop_variables
        self._loop_variables = dict(outer)
        items = [self.value(element) for _ in self._passes(loops)]
        self._loop_variables = outer
        return items

    def _passes(self, loops: list[ast.comprehension]) -> Iterator[None]:
        for item in as_list(self.value(loops[0].iter)):
            self._bind(loops[0].target, item)
            if all(as_condition(self.value(condition)) for condition in loops[0].ifs):
                yield from self._passes(loops[1:]) if loops[1:] else [None]

    def _bind(self, target: ast.expr, value: Value) -> None:
        spend(1)
        if isinstance(target, ast.Name):
            self._loop_variables[target.id] = value
        elif isinstance(target, ast.Tuple | ast.List):
            if len(items := as_list(value)) != len(target.elts):
                raise needed(f"a list of {len(target.elts)}", value)
            for part, item in zip(target.elts, items, strict=True):
                self._bind(part, item)
        else:
            raise InputError("only names can follow 'for'.")

    def _comparison(self, node: ast.Compare) -> bool:
        left = self.value(node.left)
        for relation, part in zip(node.ops, node.comparators, strict=True):
            right = self.value(part)
            if type(relation) in _ORDERS:
                holds = _ORDERS[type(relation)](as_real(left), as_real(right))
            else:
                options = as_list(right) if isinstance(relation, ast.In | ast.NotIn) else [right]
                spend(len(options))
                found = any(_comparable(left) == _comparable(option) for option in options)
                holds = found == isinstance(relation, ast.Eq | ast.In)
            if not holds:
                return False
            left = right
        return True


def _check_not_percent(left: ast.expr, divisor: Value) -> None:
    """`5 % (1 - x)` is far likelier a product than a remainder."""
    while isinstance(left, ast.BinOp | ast.UnaryOp):
        left = left.right if isinstance(left, ast.BinOp) else left.operand
    if isinstance(left, ast.Constant) and isinstance(left.value, int | float):
        whole = float(left.value).is_integer() and float(as_real(divisor)).is_integer()
        if not whole or (as_real(divisor) == 1 and isinstance(divisor, float)):
            raise InputError(percent_or_modulo(f"{left.value:g}"))


def _comparable(value: Value) -> Value:
    if not isinstance(value, (*NUMBER, str)):
        raise InputError(f"only numbers and labels can be compared, not {describe(value)}.")
    return value


def _check_arguments(function: Function, arguments: list[Value], keywords: dict[str, Any]) -> None:
    signature = inspect.signature(function.call)
    try:
        signature.bind(*arguments, **keywords)
    except TypeError as error:
        usage = ", ".join(
            "..." if parameter.kind is parameter.VAR_POSITIONAL else parameter.name
            for parameter in signature.parameters.values()
        )
        advice = " Write decimals with a point, not a comma." * ("too many" in str(error))
        raise InputError(f"{function.name}({usage}): {shorten(str(error))}.{advice}") from None
