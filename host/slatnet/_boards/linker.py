"""Joins many mote modules into the source of one.

MicroPython pays in heap for every module, every imported name and every distinct identifier,
and a board's file system pays a block for every file. Linking changes no logic, only names:

- modules follow one another in import order, and their imports of each other disappear;
- a `const` gets a leading underscore, so the compiler folds it in and keeps no copy;
- local variables and private attributes reuse a few short names;
- annotations, except a kernel's, and definitions that nothing uses are left out;
- garbage is collected after each module, so that what lasts is not strewn over the heap.

Functions and classes keep their names, for tracebacks. An import inside a function stays an import.
"""

import ast
import builtins
from collections import ChainMap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import count
from typing import Any

_Symbol = tuple[str, str]  # a module and a name that it defines; with no name, the module itself
_SCOPES = (ast.FunctionDef, ast.Lambda, ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)
_CONST = "slatcore.viper", "const"  # the compiler knows these two by their spelling
_VIPER = "micropython.viper"


def link(sources: Mapping[str, str], exports: Sequence[str], plugins: Sequence[str] = ()) -> str:
    """Source that defines `exports`, such as "slatmote.app.App". `__import__` can reach `plugins`."""
    program = _Program(sources)
    symbols = [program.find(*export.rsplit(".", 1)) for export in exports]
    for module in plugins:
        program.load(module)
    wanted = {program.name(symbol) for symbol in symbols}  # asked first, so that they keep their names
    body: list[ast.stmt] = []
    for module, statements in program.bodies.items():
        body += map(_Rewriter(program, module, plugins).visit, statements)
        body += ast.parse("gc.collect()").body
    body = _used([*program.outside.values(), *body], wanted)
    _shorten_private_attributes(body)
    return _text(body)


class _Program:
    """The modules that have been reached, and what each name in them stands for."""

    def __init__(self, sources: Mapping[str, str]) -> None:
        self.bodies: dict[str, list[ast.stmt]] = {}  # in import order, without the imports
        self.scopes: dict[str, dict[str, _Symbol]] = {}
        # Imports from MicroPython's own modules, by name.
        self.outside: dict[str, ast.stmt] = {"gc": ast.Import([ast.alias("gc")])}
        self.keywords: set[str | None] = set()  # parameters that some call names
        self._sources = sources
        self._constants: set[_Symbol] = set()
        self._names = {_CONST: "const"}

    def load(self, module: str) -> None:
        if module in self.scopes:
            return
        scope = self.scopes[module] = {}
        tree = ast.parse(self._sources[module], module)
        self.keywords |= {node.arg for node in ast.walk(tree) if isinstance(node, ast.keyword)}
        body = []
        for statement in _at_run_time(tree.body):
            if isinstance(statement, ast.Import | ast.ImportFrom):
                for alias in statement.names:
                    self._import(scope, getattr(statement, "module", None), alias)
                continue
            scope |= {name: (module, name) for name in _bound([statement])}
            match statement:
                case ast.FunctionDef(name) if (module, name) == _CONST:
                    continue
                case ast.Assign([ast.Name(name)], ast.Call(ast.Name("const"))):
                    self._constants.add((module, name))
            body.append(statement)
        self.bodies[module] = body

    def find(self, module: str, name: str) -> _Symbol:
        """What `from module import name` gives."""
        if f"{module}.{name}" in self._sources:
            self.load(f"{module}.{name}")
            return f"{module}.{name}", ""
        self.load(module)
        return self.scopes[module][name]

    def name(self, symbol: _Symbol) -> str:
        """Its own name, with a number if that is taken."""
        if not symbol[1]:
            raise ValueError(f"cannot link a use of the module {symbol[0]} as a value")
        if symbol not in self._names:
            stem = f"_{symbol[1]}" if symbol in self._constants else symbol[1]
            taken = {*self._names.values(), *self.outside, *self.keywords, *vars(builtins)}
            candidates = (f"{stem}_{n}" if n > 1 else stem for n in count(1))
            self._names[symbol] = next(name for name in candidates if name not in taken)
        return self._names[symbol]

    def _import(self, scope: dict[str, _Symbol], origin: str | None, alias: ast.alias) -> None:
        name = alias.asname or alias.name
        if origin and origin in self._sources:
            scope[name] = self.find(origin, alias.name)
            return
        single = ast.ImportFrom(origin, [alias], 0) if origin else ast.Import([alias])
        if alias.name in self._sources or ast.dump(self.outside.setdefault(name, single)) != ast.dump(single):
            raise ValueError(f"cannot link `{ast.unparse(single)}`: import it as the other modules do")


class _Rewriter(ast.NodeTransformer):
    """Gives every name in one module its linked spelling."""

    def __init__(self, program: _Program, module: str, plugins: Sequence[str]) -> None:
        self._program, self._globals, self._plugins = program, program.scopes[module], plugins
        self._locals: ChainMap[str, str] = ChainMap()
        self._members: set[str] = set()  # of the class whose body this is

    def visit(self, node: ast.AST) -> Any:
        if not isinstance(node, _SCOPES):
            return super().visit(node)
        if isinstance(node, ast.FunctionDef | ast.Lambda):
            node.args.defaults = list(map(self.visit, node.args.defaults))
        if isinstance(node, ast.FunctionDef):
            self._head(node)
        elif not isinstance(node, ast.Lambda):  # the first iterable belongs to the scope around
            first, node.generators[0].iter = self.visit(node.generators[0].iter), ast.Constant(None)

        outer = self._locals, self._members
        numbered = enumerate(
            dict.fromkeys(_bound(ast.iter_child_nodes(node))), sum(map(len, self._locals.maps))
        )
        fresh = {name: name if name in ("self", *self._program.keywords) else f"_{n}" for n, name in numbered}
        self._locals, self._members = self._locals.new_child(fresh), set()
        if isinstance(node, ast.FunctionDef | ast.Lambda):
            for argument in _arguments(node):
                argument.arg = fresh[argument.arg]
        if isinstance(node, ast.FunctionDef):
            node.body = list(map(self.visit, _at_run_time(node.body))) or [ast.Pass()]
        elif isinstance(node, ast.Lambda):
            node.body = self.visit(node.body)
        else:
            self.generic_visit(node)
            node.generators[0].iter = first
        self._locals, self._members = outer
        return node

    def _head(self, node: ast.FunctionDef) -> None:
        node.name = self._spell(node.name)
        if _VIPER not in map(ast.unparse, node.decorator_list):
            node.decorator_list = list(map(self.visit, node.decorator_list))
            node.returns = None
            for argument in _arguments(node):
                argument.annotation = None

    def visit_ClassDef(self, node: ast.ClassDef) -> ast.AST:
        node.name, node.bases = self._spell(node.name), list(map(self.visit, node.bases))
        outer, self._members = self._members, set(_bound(node.body))
        node.body = list(map(self.visit, _at_run_time(node.body))) or [ast.Pass()]
        self._members = outer
        return node

    def visit_AnnAssign(self, node: ast.AnnAssign) -> ast.AST:
        return self.generic_visit(ast.Assign([node.target], node.value)) if node.value else ast.Pass()

    def visit_Name(self, node: ast.Name) -> ast.AST:
        return ast.Name(self._spell(node.id), node.ctx)

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        match node.value:
            case ast.Name(name) if name not in self._locals and self._globals.get(name, "..")[1] == "":
                return ast.Name(
                    self._program.name(self._program.find(self._globals[name][0], node.attr)), node.ctx
                )
        return self.generic_visit(node)

    def visit_Global(self, node: ast.Global | ast.Nonlocal) -> ast.AST:
        node.names = list(map(self._spell, node.names))
        return node

    visit_Nonlocal = visit_Global

    def visit_ExceptHandler(self, node: ast.ExceptHandler) -> ast.AST:
        node.name = node.name and self._spell(node.name)
        return self.generic_visit(node)

    def visit_alias(self, node: ast.alias) -> ast.AST:
        return ast.alias(node.name, self._spell(node.asname or node.name))

    def visit_Call(self, node: ast.Call) -> ast.AST:
        match self.generic_visit(node):
            case ast.Call(ast.Name("__import__"), [which, _, _, ast.Tuple([ast.Constant(str(name))])]) if (
                self._plugins
            ):
                spelt = {
                    module: self._program.name(self._program.find(module, name)) for module in self._plugins
                }
                table = ", ".join(
                    f"{module!r}: type('', (), {{{name!r}: {spelt[module]}}})" for module in spelt
                )
                return ast.parse(f"{{{table}}}[{ast.unparse(which)}]", mode="eval").body
        return node

    def _spell(self, name: str) -> str:
        if name in self._members:
            return name
        if name in self._locals:
            return self._locals[name]
        return self._program.name(self._globals[name]) if name in self._globals else name


def _arguments(node: ast.FunctionDef | ast.Lambda) -> list[ast.arg]:
    return [child for child in ast.iter_child_nodes(node.args) if isinstance(child, ast.arg)]


def _at_run_time(body: list[ast.stmt]) -> Iterator[ast.stmt]:
    for statement in body:
        match statement:
            case ast.If(ast.Name("TYPE_CHECKING")):
                yield from statement.orelse
            case ast.Expr(ast.Constant()):
                pass
            case _:
                yield statement


def _bound(nodes: Iterable[ast.AST]) -> list[str]:
    """The names that these nodes bind in their own scope."""
    names: list[str] = []
    elsewhere: list[str] = []
    waiting = list(nodes)[::-1]
    while waiting:
        match node := waiting.pop():
            case ast.Name(name, ast.Store()) | ast.arg(name) | ast.FunctionDef(name) | ast.ClassDef(name):
                names.append(name)
            case ast.ExceptHandler(name=str(name)):
                names.append(name)
            case ast.alias(name, asname):
                names.append(asname or name)
            case ast.Global() | ast.Nonlocal():
                elsewhere += node.names
        if not isinstance(node, (*_SCOPES, ast.ClassDef)):
            waiting += list(ast.iter_child_nodes(node))[::-1]
    return [name for name in names if name not in elsewhere]


def _used(body: list[ast.stmt], wanted: set[str]) -> list[ast.stmt]:
    """The statements that define a wanted name, those that define nothing, and all that they need."""
    needs = {statement: _mentioned(statement) for statement in body}
    defines = {statement: set(_bound([statement])) for statement in body}
    simple = ast.Assign | ast.FunctionDef | ast.ClassDef | ast.Import | ast.ImportFrom
    kept: set[ast.stmt] = set()
    found = {statement for statement in body if not (isinstance(statement, simple) and defines[statement])}
    while True:
        wanted = wanted.union(*(needs[statement] for statement in found))
        kept |= found
        found = {statement for statement in body if statement not in kept and defines[statement] & wanted}
        if not found:
            return [statement for statement in body if statement in kept]


def _mentioned(statement: ast.stmt) -> set[str]:
    if isinstance(statement, ast.FunctionDef) and _VIPER in map(ast.unparse, statement.decorator_list):
        return set().union(*map(_mentioned, statement.body))
    return {node.id for node in ast.walk(statement) if isinstance(node, ast.Name)}


def _shorten_private_attributes(body: list[ast.stmt]) -> None:
    """Number each family of classes' `self._names`, except methods and those reached from outside."""
    classes = [statement for statement in body if isinstance(statement, ast.ClassDef)]
    own = {
        cls: [
            node
            for node in ast.walk(cls)
            if isinstance(node, ast.Attribute)
            and isinstance(node.value, ast.Name)
            and node.value.id == "self"
        ]
        for cls in classes
    }
    inside = {node for nodes in own.values() for node in nodes}
    fixed = {name for cls in classes for name in _bound(cls.body)}
    for node in (node for statement in body for node in ast.walk(statement) if node not in inside):
        fixed.add(node.attr if isinstance(node, ast.Attribute) else str(getattr(node, "value", "")))
    families: dict[str, dict[str, str]] = {}
    for cls in classes:
        family = families[cls.name] = families.get(ast.unparse(cls.bases[0]), {}) if cls.bases else {}
        for node in own[cls]:
            if node.attr.startswith("_") and not node.attr.endswith("__") and node.attr not in fixed:
                node.attr = family.setdefault(node.attr, f"_{len(family)}")


def _text(body: list[ast.stmt]) -> str:
    module = ast.fix_missing_locations(ast.Module(body, []))
    for node in reversed(list(ast.walk(module))):
        match node:  # `a, b = b, a` builds no tuple, but only if it is written without brackets
            case ast.Assign([ast.Tuple()], ast.Tuple([_, _, *_] as values)):
                node.value = ast.Name(", ".join(map(ast.unparse, values)))
    return ast.unparse(module) + "\n"
