"""The attribute grammar of expressions.grammar, driven bottom-up by Lark's LALR parser, on text.

Usage: python expressions.py 'x+y+5 where x=5,y=6'
"""

import operator
import sys

from lark import Lark, Transformer, v_args

from reactag.attribution import DataDriven, DemandDriven

SYNTAX = r"""
sent: exp "where" decs
?exp: exp "+" operand -> addition
    | operand
?operand: INT -> number
    | WORD -> variable
    | "(" exp ")"
?decs: decs "," dec -> extension
    | dec
dec: WORD "=" INT

%import common (INT, WORD, WS)
%ignore WS
"""


@v_args(inline=True)
class Attribution(Transformer):
    """One function for each production, from the contexts of its parts to its own."""

    def __init__(self, operations):
        self.operations = operations

    def equation(self, instance, function, *inputs):
        self.operations.dependency(instance, *inputs)
        self.operations.instrument(instance, function)

    def sent(self, exp, decs):
        self.equation(exp.env, same, decs.env)
        return exp

    def addition(self, left, right):
        exp = self.operations.context("env", "val")
        self.equation(left.env, same, exp.env)
        self.equation(right.env, same, exp.env)
        self.equation(exp.val, operator.add, left.val, right.val)
        return exp

    def number(self, digits):
        operand = self.operations.context("env", "val")
        self.operations.set(operand.val, int(digits))
        return operand

    def variable(self, name):
        operand = self.operations.context("env", "val")
        self.equation(operand.val, operator.itemgetter(name), operand.env)
        return operand

    def extension(self, earlier, last):
        decs = self.operations.context("env")
        self.equation(decs.env, operator.or_, earlier.env, last.env)
        return decs

    def dec(self, name, digits):
        dec = self.operations.context("env")
        self.operations.set(dec.env, {name: int(digits)})
        return dec


def same(value):
    return value


def evaluate(sentence, operations):
    parser = Lark(SYNTAX, start="sent", parser="lalr", transformer=Attribution(operations))
    return operations.value(parser.parse(sentence).val)


if __name__ == "__main__":
    for strategy in DataDriven, DemandDriven:
        print(strategy.__name__, evaluate(sys.argv[1], strategy()))
