"""Hypothesis strategies that are derived from the wire's types, so new messages are covered."""

from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from msgspec import inspect

from tac_agents.policies.base import Problem


def quick(examples):
    """The same examples on every run and machine, with nothing stored and nothing timed."""
    return settings(
        max_examples=examples,
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )


def values_of(kind):
    """Any value that the type's annotations allow."""
    return _strategy(inspect.type_info(kind))


def integer_bounds(info):
    """The least and greatest value of an integer type, within msgpack's range."""
    least = next((n for n in (info.ge, _shifted(info.gt, 1)) if n is not None), -(2**63))
    most = next((n for n in (info.le, _shifted(info.lt, -1)) if n is not None), 2**64 - 1)
    return least, most


def _problem(agents, values, kinds, costs, unknown_values, **rest):
    """Its fields must agree with each other."""
    kinds = tuple((name, min(count, 50)) for name, count in kinds)
    return Problem(
        agents=sum(count for _, count in kinds) or agents,
        values=values,
        kinds=kinds,
        costs=(costs * 4)[: len(kinds) or 1],
        unknown_values=tuple(task % len(values) for task in unknown_values),
        **rest,
    )


def _shifted(bound, by):
    return None if bound is None else bound + by


def _sizes(info):
    least = info.min_length or 0
    return {"min_size": least, "max_size": min(info.max_length or least + 4, least + 4)}


def _strategy(info):
    match info:
        case inspect.Metadata():
            return _strategy(info.type)
        case inspect.IntType():
            least, most = integer_bounds(info)
            return st.integers(least, most)
        case inspect.FloatType():
            least, most = (
                next((n for n in pair if n is not None), None)
                for pair in ((info.ge, info.gt), (info.le, info.lt))
            )
            open_ends = {"exclude_min": info.gt is not None, "exclude_max": info.lt is not None}
            return st.floats(least, most, allow_nan=False, **open_ends)
        case inspect.StrType() if info.pattern:
            return st.from_regex(info.pattern)
        case inspect.StrType():
            return st.text(**_sizes(info))
        case inspect.BytesType():
            return st.binary(**_sizes(info))
        case inspect.BoolType():
            return st.booleans()
        case inspect.NoneType():
            return st.none()
        case inspect.AnyType():
            return st.none() | st.booleans() | st.integers(-9, 9) | st.text(max_size=4)
        case inspect.LiteralType():
            return st.sampled_from(info.values)
        case inspect.EnumType():
            return st.sampled_from(info.cls)
        case inspect.UnionType():
            return st.one_of([_strategy(each) for each in info.types])
        case inspect.TupleType():
            return st.tuples(*map(_strategy, info.item_types))
        case inspect.VarTupleType():
            return st.lists(_strategy(info.item_type), **_sizes(info)).map(tuple)
        case inspect.ListType():
            return st.lists(_strategy(info.item_type), **_sizes(info))
        case inspect.DictType():
            keys, values = _strategy(info.key_type), _strategy(info.value_type)
            return st.dictionaries(keys, values, **_sizes(info))
        case inspect.StructType():
            fields = {each.name: _strategy(each.type) for each in info.fields}
            return st.builds(_problem if info.cls is Problem else info.cls, **fields)
    raise NotImplementedError(f"add a strategy for {info}")
