"""Commands that look closely at single policies."""

from textwrap import indent
from typing import Annotated

import typer

from flows.cli.options import Force, Json, Output, PolicyId, RunFilePath, Set
from flows.cli.output import print_json, print_record, print_table, say, stop_if_rejected, tell
from pipeline.errors import InputError


def _numbers(option: str, text: str) -> list[float]:
    try:
        return [float(each) for each in text.split(",")] if text else []
    except ValueError:
        raise InputError(
            f'{option} is "{text}"; expected numbers between commas, such as 0.03,0,-0.05'
        ) from None


def explain(
    run_file: RunFilePath,
    policy_id: Annotated[str, typer.Argument(metavar="POLICY_ID", help="The policy to explain.")],
    changes: Set = None,
    as_json: Json = False,
) -> None:
    """Show how its value came about, as an auditor would ask.

    Example: gmxb explain run.yaml A-1009
    """
    import yaml

    from flows.digest import results_of
    from pipeline.analyses import one_policy
    from pipeline.inputs import load_run

    run = load_run(run_file, changes or ())
    found = one_policy.explain(run, one_policy.one_policy(run, policy_id))
    if as_json:
        print_json(found._asdict())
        return
    results = results_of(found.results)
    print_record(results, title=f"Policy {policy_id}")
    print_record({name: each for name, each in found.benefits.items() if each}, title="Present values")
    print_table(found.engines)
    print_record(found.results.drop(["policy_id", *results]).to_dict(), title="Inputs")
    terms = yaml.safe_dump(found.terms, sort_keys=False, default_flow_style=None, width=60)
    tell("Terms that differ from the defaults", indent(terms, "  "))
    flows = found.cash_flows.filter(regex="^(?!pv_)")
    print_table(flows.loc[:, flows.any()], title="Expected cash flows, by year from the valuation")


def illustrate(
    run_file: RunFilePath,
    returns: Annotated[
        str, typer.Option(metavar="R1,R2,...", help="The fund's return in each year, before fees.")
    ],
    withdrawals: Annotated[
        str, typer.Option(metavar="W1,W2,...", help="The amount taken at each anniversary.")
    ] = "",
    policy_id: PolicyId = None,
    changes: Set = None,
    as_json: Json = False,
) -> None:
    """Follow it year by year, through the rules that engines use.

    Example: gmxb illustrate run.yaml --returns 0.03,0.04,-0.05 --withdrawals 0,0,5000
    """
    from pipeline.analyses import one_policy
    from pipeline.inputs import load_run

    policy = one_policy.one_policy(load_run(run_file, changes or ()), policy_id)
    years = one_policy.illustrate(
        policy, _numbers("--returns", returns), _numbers("--withdrawals", withdrawals)
    )
    if as_json:
        print_json(years)
    else:
        print_table(years.dropna(axis=1, how="all"), cents=True)


def deferral(
    run_file: RunFilePath, policy_id: PolicyId = None, changes: Set = None, as_json: Json = False
) -> None:
    """Ask whether to put off income, and what that is worth.

    JSON is an object for one policy, and a list of them for more.

    Example: gmxb deferral run.yaml --set products.gmib.income.rate=0.07
    """
    from pipeline.analyses import one_policy
    from pipeline.inputs import load_run

    run = load_run(run_file, changes or ())
    book = one_policy.narrowed(run, policy_id)
    rows = one_policy.deferrals(run, book).to_dict("records")
    if as_json:
        print_json(rows[0] if len(rows) == 1 else rows)
    for row in () if as_json else rows:
        print_record(row, title=f"Policy {row.pop('policy_id')}: {row.pop('decision')}")
    stop_if_rejected(book.rejected)


def strategy(
    run_file: RunFilePath,
    output: Output,
    policy_id: PolicyId = None,
    changes: Set = None,
    as_json: Json = False,
    force: Force = False,
) -> None:
    """Map what the holder who costs most would do.

    The action and the withdrawal go by year, account over base and any second factor.

    Example: gmxb strategy run.yaml --output best
    """
    from pipeline.analyses import one_policy
    from pipeline.inputs import load_run
    from pipeline.report import strategy_page
    from pipeline.results.pairs import Pair

    run, pair = load_run(run_file, changes or ()), Pair(output, "strategy", force)
    book = one_policy.narrowed(run, policy_id)
    table = one_policy.strategies(run, book)
    if as_json:
        print_json(table)
    else:
        shares = table.groupby("policy_id")["action"].value_counts(normalize=True).reset_index(name="share")
        print_table(shares, "The best action, by its share of the years and accounts mapped")
    say(pair.write(table, strategy_page(table)))
    stop_if_rejected(book.rejected)
