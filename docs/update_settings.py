"""Write the tables of settings.md from the schema and conf/: `python docs/update_settings.py`.

`<!-- settings COMMAND KEY ... -->` opens a table of those settings and their parts. Without keys,
it has the command's settings that `run` lacks. `<!-- choices GROUP -->` lists a group's files.
"""

import re
from pathlib import Path

from fatigue_lab.cli.help import command_settings
from fatigue_lab.config.reference import Setting, choices_of, is_group

PAGE = Path(__file__).with_name("settings.md")
_TABLE = re.compile(r"(<!-- (settings|choices) (.+?) -->\n).*?(<!-- end -->)", re.DOTALL)


def updated(page: str) -> str:
    def filled(match: re.Match[str]) -> str:
        opening, kind, words, closing = match.groups()
        name, *keys = words.split()
        rows = _choices(name) if kind == "choices" else _settings(name, keys)
        return f"{opening}\n{_table(rows)}\n{closing}"

    return _TABLE.sub(filled, page)


def _choices(group: str) -> list[dict[str, str]]:
    return [
        {"Choice": f"`{group}={choice.name}`", "Meaning": choice.summary}
        for choice in choices_of(group)
    ]


def _settings(command: str, keys: list[str]) -> list[dict[str, str]]:
    settings = command_settings(command)
    if keys:
        return [_row(setting) for key in keys for setting in settings if setting.is_under(key)]
    of_run = command_settings("run")
    return [_row(setting) for setting in settings if setting not in of_run]


def _row(setting: Setting) -> dict[str, str]:
    meaning = setting.description
    if setting.choices and not is_group(setting.key):  # A group's choices have their own table.
        meaning += f" Choices: {_code(*setting.choices)}."
    return {
        "Setting": _code(setting.key),
        "For": _code(*setting.kinds),
        "Default": "required" if setting.default == "required" else _code(setting.default),
        "Meaning": meaning,
    }


def _code(*words: str) -> str:
    return ", ".join(f"`{word}`" for word in words if word)


def _table(rows: list[dict[str, str]]) -> str:
    columns = [column for column in rows[0] if any(row[column] for row in rows)]
    cells = [[row[column] for column in columns] for row in rows]
    lines = [columns, ["---"] * len(columns), *cells]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


if __name__ == "__main__":
    PAGE.write_text(updated(PAGE.read_text("utf-8")), "utf-8")
