"""`tac explain` in words."""

from collections.abc import Mapping
from typing import Any

from tac_launch.output.kinds import coalition_text
from tac_launch.output.terminal import console, plain
from tac_launch.output.wording import count, member_texts, number

Fields = Mapping[str, Any]

METHOD = (
    "Each chance is successes / (trials + 1) for that coalition alone, and ranges are 95% "
    "intervals. The learned chances that tac run shows can differ: they are the policy's beliefs, "
    "which also draw on other team sizes, a prior, and the changes that it has noticed."
)


def show_explanation(explanation: Fields) -> None:
    out = console()
    for text, style in explanation_lines(explanation):
        out.print(plain(text, style), soft_wrap=True)


def explanation_lines(explanation: Fields) -> list[tuple[str, str]]:
    """Each line's text and style."""
    plan, following = explanation["plan"], explanation["next_best"]
    net = ", net of costs" * explanation["net_of_costs"]
    lines = [(f"Round {explanation['round']:,}: {_plan(plan)}{net}.", "bold")]
    lines += [(text, "") for text in member_texts(dict(explanation))]
    for task in sorted(explanation["tasks"], key=lambda task: not task["agents"]):
        value = "pays an amount" if task["value"] is None else f"value {number(task['value'])}"
        lines += [("", ""), (f"{task['name']} ({value})", "bold")]
        lines += [(f"  {_trials(each)}", "") for each in task["trials"]]
        if task["needs"]:
            most = "" if task["needs_settled"] else "at most "
            options = ", or ".join(map(coalition_text, task["needs"]))
            lines.append((f"  {task['name']} needs {most}{options}.", ""))
        lines.append((f"  {_reason(task, explanation['team'])}", ""))
    verdict = "No other plan has succeeded at anything."
    if following is not None and following["less"] >= 0:
        verdict = f"Next best: {_plan(following)}, which is {number(following['less'])} less."
    elif following is not None:
        verdict = (
            f"By the trials, another plan is better: {_plan(following)}, which is "
            f"{number(-following['less'])} more. The team may be exploring, or may have seen the "
            "world change: here all trials count alike."
        )
    return [*lines, ("", ""), (verdict, "bold"), (METHOD, "dim")]


def _trials(each: Fields) -> str:
    paid = f", paying {number(each['mean_amount'])} on average" if each["mean_amount"] else ""
    return (
        f"with {_coalition(each)}: {each['successes']:,} of {each['trials']:,} succeeded, a chance "
        f"of {each['chance']:.0%} ({each['low']:.0%} to {each['high']:.0%}){paid}"
    )


def _coalition(each: Fields) -> str:
    return coalition_text(each["kinds"]) if each["kinds"] else str(each["agents"])


def _plan(plan: Fields) -> str:
    places = ", ".join(f"{_coalition(each)} on {each['task']}" for each in plan["coalitions"])
    return f"{places or 'all idle'}, for about {number(plan['earns'])} a round"


def _reason(task: Fields, team: int) -> str:
    margin, trials = task["margin"], task["trials"]
    kinds = task["best_kinds"]
    who = coalition_text(kinds) if kinds else count(task["best_agents"] or 0, "agent")
    earns = f"{who} it earns {number(task['earns'])} a round"
    if task["agents"]:
        if margin > 0:
            return f"In: with {earns}, and the best plan without it earns {number(margin)} less."
        rival = f"{number(-margin)} more" if margin else "as much"
        return f"In, on trial: with {earns}, and the best plan without it earns {rival}."
    if not trials:
        return "Out: it has not been tried."
    if margin is None:
        if any(each["successes"] for each in trials):
            return f"Out: it has succeeded only with more than the {count(team, 'agent')} present."
        largest = trials[-1]["agents"]
        untried = "" if largest >= team else ", and no larger team has tried"
        return f"Out: it has never succeeded, with up to {count(largest, 'agent')}{untried}."
    if margin < 0:
        return f"Out in this round, though with {earns}, and a plan with it {number(-margin)} more."
    if task["earns"] < 0:
        return f"Out: it costs more than it pays. At best, with {earns}."
    doubt = " More trials could still change that." * task["in_doubt"]
    return f"Out: with {earns}, but the best plan with it earns {number(margin)} less.{doubt}"
