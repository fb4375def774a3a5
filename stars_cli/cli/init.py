"""`gstars init`: a spec that suits a file."""

import click


@click.command("init")
@click.argument("data", nargs=-1, required=True)
@click.option(
    "--samples",
    type=click.Choice(["rows", "columns"], case_sensitive=False),
    help="Where the samples are, for a table that does not show it.",
)
@click.option(
    "--set",
    "overrides",
    multiple=True,
    metavar="KEY=VALUE",
    help="Put a setting in the spec, such as data.sheet=counts. May be repeated.",
)
def init_command(data: tuple[str, ...], samples: str | None, overrides: tuple[str, ...]) -> None:
    """Print a commented spec that suits a data file.

    The spec runs as it is, wherever it is saved. It has CLR for counts, an Ising model for binary
    data, and a filter for a large table. Several files are joined by sample id.

    \b
    Examples:
      gstars init counts.biom > spec.yaml
      gstars init taxa.csv proteins.csv --samples columns > spec.yaml
    """
    from stars_cli.data.suggestion import suggest
    from stars_cli.spec.validation import spec_from_mapping, with_overrides
    from stars_cli.spec.writing import commented_yaml

    tables = [{"path": path, "samples": samples} for path in data]
    spec = with_overrides(spec_from_mapping({"data": tables}, "gstars init"), overrides)
    is_decided = "method" in spec.model.model_fields_set
    suggestion = suggest(spec.data, spec.model.is_binary if is_decided else None)
    if suggestion.is_binary and not is_decided:
        spec = with_overrides(spec, ["model.method=ising-nodewise"])
    spec = spec.model_copy(update={"data": [advice.settings for advice in suggestion.tables]})
    for warning in suggestion.dataset.warnings:
        click.echo(f"Warning: {warning}", err=True)
    remarks = ["Run this spec with: gstars run SPEC", *suggestion.dataset.notes]
    text = commented_yaml(spec, remarks, [advice.reasons for advice in suggestion.tables])
    # As bytes, so that the spec is UTF-8 whatever the console's code page.
    click.echo(text.encode(), nl=False)
