"""The commands `fit` and `example`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import jaxcens as jc
from jaxcens.cli import options as o

_LISTED_ROWS = 10


def fit(
    file: o.File,
    formula: o.Formula,
    flag: o.Flag = None,
    limit: o.Limit = None,
    side: o.Side = "left",
    floor: o.Floor = None,
    ceiling: o.Ceiling = None,
    rounded: o.Rounded = None,
    unit: o.Unit = None,
    limit_unit: o.LimitUnit = None,
    to_unit: o.ToUnit = None,
    ignore: o.Ignore = None,
    lower: o.Lower = None,
    quantitation_limit: o.QuantitationLimit = None,
    word: o.Word = None,
    time: o.Time = None,
    freq: o.Freq = None,
    repeats: o.Repeats = "refuse",
    where: o.Where = None,
    by: o.By = None,
    group: o.Group = None,
    order: o.Order = 1,
    innovations: o.Innovations = "normal",
    nu: o.Nu = None,
    pooled: o.Pooled = False,
    prior: o.Prior = None,
    method: o.Method = "exact",
    m: o.M = 5,
    chains: o.Chains = 4,
    draws: o.Draws = 1000,
    warmup: o.Warmup = None,
    thin: o.Thin = 1,
    seed: o.Seed = 0,
    dtype: o.Dtype = "float64",
    dates: o.Dates = None,
    decimal: o.Decimal = None,
    encoding: o.Encoding = None,
    sheet: o.Sheet = None,
    header_line: o.HeaderLine = None,
    out: o.Out = None,
    as_json: o.Json = False,
    csv: o.Csv = None,
    report: o.Report = None,
    influence: o.Influence = False,
) -> None:
    """Fit a formula to a file, and print the posterior's summary."""
    from jaxcens.base.doubts import ignoring
    from jaxcens.base.settings import STORABLE, Settings
    from jaxcens.cli.console import deliver, running
    from jaxcens.data.description import describe_data
    from jaxcens.files.reading import read_file
    from jaxcens.fitting.from_table import fit_rows
    from jaxcens.formulas.observing import select_rows
    from jaxcens.formulas.roles import Roles

    with running([file], [out, csv, report]) as warned, ignoring(ignore):
        if by and influence:
            raise jc.InputError("--influence is for one series; pick it with --where, not --by.")
        fields: Any = {name: o.literal(value) for name, value in o.pairs("--prior", prior)}
        by_row = not by and (out or report or influence or innovations == "t")
        settings = Settings(
            order=order,
            method=method,
            m=m,
            prior=fields,
            innovations=innovations,
            nu=nu,
            pooled=pooled,
            chains=chains,
            draws=draws,
            warmup=warmup,
            thin=thin,
            seed=seed,
            dtype=dtype,
            store=STORABLE if by_row else (),
        )
        roles = Roles(
            flag=flag,
            limit=limit,
            side=side,
            floor=floor,
            ceiling=ceiling,
            rounded=rounded,
            unit=unit,
            limit_unit=limit_unit,
            to_unit=to_unit,
            lower=lower,
            quantitation_limit=quantitation_limit,
            words=dict(o.pairs("--word", word, last=True)),
            time=time,
            freq=freq,
            group=group,
            repeats=repeats,
        )
        source = read_file(file, dates, decimal, encoding, sheet, header_line)
        rows = select_rows(formula, source, roles, where, by, settings.order)
        result = fit_rows(rows, settings, progress=True)

        if out:
            jc.save(result, out)
        tables = {"summary": jc.summary(result)}
        if influence:
            tables["influence"] = jc.influence(result).nlargest(_LISTED_ROWS, "influence")
        if innovations == "t" and not by:
            tables["downweighted"] = jc.downweighted(result).head(_LISTED_ROWS)
        read = {
            label: [str(one)] if isinstance(one, Exception) else describe_data(one.data)
            for label, one in result.items()
        }
        deliver(tables, as_json, csv, read=read if by else read[None], warnings=warned)
        if report:
            jc.write_report(result, report, notes=[f"The file is {file.name}.", *warned])


def example(
    file: Annotated[Path, typer.Argument(help="Where to write it.")] = Path("simulated_river.csv"),
) -> None:
    """Write a simulated laboratory file to try the other commands on."""
    from jaxcens.base.atomic import write_text
    from jaxcens.cli.console import running
    from jaxcens.files.datasets import EXAMPLE

    with running([], [file]):
        text = EXAMPLE.read_text(encoding="utf-8")
        if file.exists() and file.read_bytes() != text.encode():
            raise jc.InputError(f"{file} exists and holds something else; choose another path.")
        write_text(file, text)
    print(f'Try: jaxcens fit {file} "log(conc) ~ log(flow) + trend(date)" --time date')
