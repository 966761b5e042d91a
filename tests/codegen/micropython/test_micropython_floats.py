"""The modules on a model of the RP2040's float routines, which know no NaN and no subnormals."""

import ast
import math
import operator
import sys
from types import ModuleType, SimpleNamespace

import pytest

from estimesh.codegen.lowering.lower import lower
from estimesh.codegen.micropython.printer import print_module, print_selftest
from support.shapes import FEATURES

OPERATORS = {ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Div: "truediv"}


def operand(value):
    """NaN is infinity, and a subnormal number is zero."""
    if not isinstance(value, float):
        return value
    return math.inf if math.isnan(value) else value * (abs(value) >= 2.0**-126)


def operate(name, left, right):
    """No result is NaN. Of those that should be, the least helpful is zero."""
    result = getattr(operator, name)(operand(left), operand(right))
    return 0.0 if isinstance(result, float) and math.isnan(result) else operand(result)


def called(function, *arguments):
    return ast.Call(ast.Name(function, ast.Load()), list(arguments), [])


class Routines(ast.NodeTransformer):
    def visit_BinOp(self, node):
        self.generic_visit(node)
        name = OPERATORS.get(type(node.op))
        return called("operate", ast.Constant(name), node.left, node.right) if name else node

    def visit_AugAssign(self, node):
        return self.visit(ast.Assign([node.target], ast.BinOp(node.target, node.op, node.value)))

    def visit_Compare(self, node):
        self.generic_visit(node)
        node.left, *node.comparators = (
            called("operand", each) for each in (node.left, *node.comparators)
        )
        return node


def on_the_model(monkeypatch, name, source):
    module = ModuleType(name)
    vars(module).update(operand=operand, operate=operate, exec=None)
    monkeypatch.setitem(sys.modules, "micropython", SimpleNamespace(const=int))
    monkeypatch.setitem(sys.modules, name, module)
    exec(ast.unparse(ast.fix_missing_locations(Routines().visit(ast.parse(source)))), vars(module))
    return module


@pytest.mark.parametrize(
    ("number", "optimize"), [("f32", "speed"), ("f32", "size"), ("q15", "size")]
)
def test_a_missed_value_stays_missed(monkeypatch, number, optimize):
    program = lower(FEATURES["guarded"](), number).nodes[1]
    design = on_the_model(monkeypatch, program.prefix, print_module(program, optimize))
    node, y, u, z = design.Node(), *map(design.signals, (1, 3, 2))
    y[0], u[1] = design.sensor_from_real(0, math.nan), design.input_from_real(1, math.nan)
    flags = [node.step(y, u, z) for _ in range(3)][-1]
    assert flags & design.SAMPLE_MISSED and flags & design.INPUT_HELD
    assert not flags & (design.RESET | design.SATURATED) and node.innovation(0) == 0


def test_the_selftest_passes_and_says_that_the_port_flushes(monkeypatch):
    program = lower(FEATURES["guarded"](), "f32").nodes[1]
    on_the_model(monkeypatch, program.prefix, print_module(program, "speed"))
    test = on_the_model(monkeypatch, "its_selftest", print_selftest(program))
    assert test.diagnose() == test.FLUSHES
