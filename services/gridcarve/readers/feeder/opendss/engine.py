"""Builds a script's circuit in OpenDSS.

OpenDSS never sees the script itself. Each command is taken apart here, and only those known to describe a circuit are
spelt out again in full and passed on, so that no abbreviation, position or variable can smuggle in another.
"""

import re
from contextlib import suppress
from difflib import get_close_matches
from functools import cache
from pathlib import Path
from typing import Any

from opendssdirect import DSSException, dss

from gridcarve.errors import InputError
from gridcarve.readers.feeder.draft import Draft
from gridcarve.readers.feeder.opendss.script import Files, Word, lines

SWITCHGEAR = "swtcontrol", "recloser", "relay", "fuse"
UNSTATED = {
    **{kind: ["faultrate=-1", "repair=-1"] for kind in ("line", "transformer", "autotrans", "reactor")},
    "load": ["numcust=-1"],
}
"""What each new element of a class is given first, so that it shows whether the script states these."""

_TRIPPING = "recloser.", "relay.", "fuse."
_MOST_NESTING = 20
_CONTROLS_OFF = -1

_PASSED_ON = {
    *("enable", "disable", "open", "close", "remove", "reconductor", "allocateloads", "setloadandgenkv"),
    *("calcvoltagebases", "setkvbase", "makebuslist", "reprocessbuses", "buildy"),
}
_WORTH_A_WARNING = {"doscmd", "fileedit", "reduce", "makeposseq", "rephase", "distribute", "estimate", "newactor"}
_OPTIONS = {
    *("defaultbasefrequency", "basefrequency", "voltagebases", "earthmodel", "longlinecorrection", "allowduplicates"),
    *("loadmult", "genmult", "allocationfactors", "cfactors", "controlmode", "algorithm", "tolerance", "cktmodel"),
}
# These load a library or write a file. So does `action`, but for the classes where it works a switch.
_UNSAFE_PROPERTIES = {"usermodel", "shaftmodel", "dynadll", "debugtrace", "memorymapping"}
_USER_MODELS = {"generator": "6", "pvsystem": "3", "storage": "3"}
# OpenDSS gives these 400 A unless told otherwise. With 0 in its place, only a stated ampacity becomes a rating.
_UNRATED_CLASSES = {"line", "linecode", "reactor"}
# OpenDSS sizes its memory by these unchecked.
_COUNTS = {"phases", "nphases", "nconds", "windings"}
_SHAPE_CLASSES = {"loadshape", "tshape", "priceshape"}
# Properties that older releases of OpenDSS named otherwise.
_RENAMED = {
    "kvarlimit": "kvarmax",
    "pctpmpp": "%pmpp",
    "pctminpmppnovars": "%pminnovars",
    "pctpminkvarmax": "%pminkvarmax",
}
_DATA_FILE = re.compile(r"""((?:sng|dbl)?file)\s*=\s*("[^"]*"|'[^']*'|[^\s,]+)(.*)""", re.IGNORECASE)


class Engine:
    def __init__(self, draft: Draft) -> None:
        self.dss = dss.NewContext()
        self.dss.Basic.AllowChangeDir(False)
        self.dss.Basic.AllowDOScmd(False)
        self.dss.Basic.AllowEditor(False)
        self.coordinates: dict[str, tuple[float, float]] = {}
        self._draft, self._files = draft, Files(draft.path.parent)
        self._variables: dict[str, str] = {}
        self._class, self._name = "", ""
        self._unread_shapes: dict[str, str] = {}
        self._place, self._depth = str(draft.path), 0

    def run_script(self) -> None:
        self._run(self._draft.path)
        self._draft.files = list(dict.fromkeys([self._draft.path, *self._files.read]))
        self._place = str(self._draft.path)
        if not self.dss.Basic.NumCircuits():
            raise InputError.at(self._place, "it has no `New Circuit`. Name the master script.")
        for shape in self.dss.LoadShape if self._unread_shapes else ():
            if shape.UseActual() and (place := self._unread_shapes.get(f"loadshape.{shape.Name().lower()}")):
                raise InputError.at(
                    place,
                    "this shape's file is missing or too large, and with UseActual it sets its loads' kW. "
                    "Put the file there, or give the loads their kW and remove UseActual.",
                )

    def command(self, text: str) -> None:
        try:
            self.dss.Text.Command(text)
        except DSSException as error:
            raise InputError.at(self._place, f"OpenDSS says: {' '.join(str(error.args[-1]).split())[:300]}") from None

    @property
    def controls_act(self) -> bool:
        return self.dss.Solution.ControlMode() != _CONTROLS_OFF

    def solve(self) -> None:
        self.command("set maxiterations=100 maxcontroliter=100")
        if self.controls_act:
            self.command("set controlmode=static")
        # Switchgear whose settings are left at their defaults would trip at the load's own current.
        tripping = [name for name in self.dss.Circuit.AllElementNames() if name.lower().startswith(_TRIPPING)]
        armed = [name for name in tripping if self._enable(name, False)]
        try:
            self.command("solve")
        except InputError as error:
            if "Max Control Iterations" not in str(error):
                raise
            self._draft.warn("OpenDSS's controls did not settle, so taps and capacitors are as they last stood")
        for name in armed:
            self._enable(name, True)

    def _enable(self, name: str, enabled: bool) -> bool:
        """Returns whether it was."""
        self.dss.Circuit.SetActiveElement(name)
        was_enabled = self.dss.CktElement.Enabled()
        self.dss.CktElement.Enabled(enabled)
        return was_enabled

    def _run(self, path: Path) -> None:
        self._depth += 1
        if self._depth > _MOST_NESTING:
            raise InputError.at(self._place, f"scripts call each other over {_MOST_NESTING} deep. Remove the circle.")
        for place, line in lines(path, self._draft):
            self._place = place
            first, *rest = [self._substituted(word) for word in line]
            if first.name:
                target, _, name = first.name.rpartition(".")
                self._edit("edit", target, [Word(name, first.value), *rest])
            else:
                self._obey(self._in_full(first.text.lower(), _commands(), "command"), rest)
        self._depth -= 1

    def _obey(self, verb: str, rest: list[Word]) -> None:
        subject = rest[0].text if rest else ""
        if verb in ("new", "edit", "batchedit", "select"):
            if not (rest and any(key.startswith(rest[0].name) for key in ("object", "element"))):
                raise InputError.at(self._place, f"{verb} names no element. Write it as in `{verb} Line.L1`.")
            self._edit("edit" if verb == "select" else verb, subject, [] if verb == "select" else rest[1:])
        elif verb in ("more", "m", "~"):
            self._edit("edit", "", rest)
        elif verb in ("redirect", "compile"):
            script, before = self._files.take(self._place, subject, ".dss"), self._files.folder
            self._files.folder = script.parent
            self._run(script)
            self._files.folder = before if verb == "redirect" else script.parent
        elif verb == "cd":
            self._change_folder(subject)
        elif verb in ("set", "solve"):
            self._set(rest, then_solve=verb == "solve")
        elif verb in ("buscoords", "latlongcoords"):
            self._read_coordinates(subject, latitude_first=verb == "latlongcoords")
        elif verb == "setbusxy":
            self._locate(rest)
        elif verb == "var":
            self._variables |= {word.name: word.value for word in rest}
        elif verb in ("clear", "clearall"):
            self.command("clear")
        elif verb in _PASSED_ON:
            self._pass_on(verb, rest)
        elif verb in _WORTH_A_WARNING:
            self._draft.warn("These commands were not carried out", f"{verb} ({self._place})")
        else:
            self._draft.note("Commands that only report or write files were not carried out", verb)

    def _pass_on(self, verb: str, rest: list[Word]) -> None:
        # Reconductor's EditString holds properties that would not be checked.
        if verb == "reconductor" and not all(re.fullmatch("line[12]|linec.*|g.*|n.*", word.name) for word in rest):
            raise InputError.at(self._place, "only line1, line2, linecode and geometry are read here. Name each.")
        if verb == "remove":
            rest = rest[:2]
        self.command(" ".join([verb, *(f"{w.name}={w.value}" if w.name.isalnum() else w.value for w in rest)]))

    def _edit(self, verb: str, target: str, rest: list[Word]) -> None:
        kind, dot, name = target.lower().partition(".")
        kind, name = (kind, name) if dot else (self._class, kind or self._name)
        if '"' in name or not (kind == "circuit" or _properties(kind)):
            raise InputError.at(self._place, f"{target[:60]!r} is no element that this OpenDSS knows. Correct it.")
        self._class, self._name = ("vsource", "source") if kind == "circuit" else (kind, name)
        defaults, settings = ["normamps=0"] if verb == "new" and kind in _UNRATED_CLASSES else [], []
        defaults += UNSTATED.get(kind, []) if verb == "new" else []
        for setting in self._named(rest, _properties(self._class), f"property of {kind}"):
            if setting.name in _COUNTS and not re.fullmatch("[1-9][0-9]?(\\.0*)?", setting.text):
                raise InputError.at(self._place, f"{setting.name} is {setting.text[:40]!r}. Give a count from 1 to 99.")
            if setting.name in _UNSAFE_PROPERTIES or (setting.name == "action" and kind not in SWITCHGEAR):
                self._draft.warn("Settings that load a library or write a file were left out", setting.name)
            elif setting.name == "model" and setting.text == _USER_MODELS.get(kind):
                self._draft.warn("Units with a user-written model are read as constant power", f"{kind}.{name}")
                settings.append("model=1")
            elif kind in _SHAPE_CLASSES and (file := _file_in(setting)) and not self._files.has_room_for_shape(file):
                self._draft.warn("Shapes are not used, so these files were not read, being missing or too many", file)
                self._unread_shapes[f"{kind}.{name}"] = self._place
            else:
                settings.append(f"{setting.name}={self._with_file_found(setting)}")
        element = f"{kind}.{name}" if verb == "new" else f"{self._class}.{self._name}"
        try:
            self.command(" ".join([verb, f'"{element}"', *defaults, *settings]))
        except InputError as error:
            if "Duplicate new element" not in str(error):
                raise
            self._draft.warn("Defined twice, and so changed by the second definition", element)
            self.command(" ".join(["edit", f'"{element}"', *settings]))

    def _set(self, rest: list[Word], then_solve: bool) -> None:
        for option in self._named(rest, _options(), "option"):
            if option.name in _OPTIONS:
                self.command(f"set {option.name}={option.value}")
            elif option.name == "datapath":
                self._change_folder(option.text)
            elif option.name in ("object", "element"):
                self._edit("edit", option.text, [])
            elif not option.name.startswith("max"):
                self._draft.note("One snapshot is solved, without these options", option.name)
        if then_solve:
            self.solve()

    def _change_folder(self, name: str) -> None:
        if (folder := self._files.find(name)) and folder.is_dir():
            self._files.folder = folder

    def _read_coordinates(self, name: str, latitude_first: bool) -> None:
        if not self._files.find(name):
            self._draft.warn("The file of coordinates is missing", name)
            return
        self._draft.feeder.geographic = latitude_first
        for _, line in lines(self._files.take(self._place, name), self._draft):
            self._locate([line[0], *line[2:0:-1]] if latitude_first else line)

    def _locate(self, line: list[Word]) -> None:
        with suppress(ValueError):
            bus, x, y, *_ = (word.text for word in line)
            self.coordinates[bus.lower()] = float(x), float(y)

    def _with_file_found(self, setting: Word) -> str:
        """Values may come from a file, which is looked for and counted like a script."""
        if setting.name.endswith("file"):
            return f'"{self._data_file(_file_in(setting))}"'
        if source := _DATA_FILE.match(setting.text):
            columns = " ".join(re.findall(r"\w+=\w+", source[3]))
            return f'{{{source[1]}="{self._data_file(_file_in(setting))}" {columns}}}'
        return setting.value

    def _data_file(self, name: str) -> Path:
        path = self._files.take(self._place, name).resolve()
        if re.search('["}\r\n]', str(path)):
            raise InputError.at(self._place, f"OpenDSS cannot open {str(path)!r}. Use a name without quotes or braces.")
        return path

    def _named(self, given: list[Word], names: tuple[str, ...], what: str) -> list[Word]:
        """A value without a name belongs to the name that follows the last."""
        named, position = [], -1
        for word in given:
            position = names.index(self._in_full(word.name, names, what)) if word.name else position + 1
            if position >= len(names):
                raise InputError.at(self._place, f"{word.value[:40]} belongs to no {what}. Name it, or remove it.")
            named.append(Word(names[position], word.value))
        return named

    def _in_full(self, typed: str, names: tuple[str, ...], what: str) -> str:
        spellings = [typed, _RENAMED.get(typed, typed), re.sub("^pct", "%", typed)]
        name = next((name for name in spellings if name in names), "")
        name = name or next((name for name in names if name.startswith(typed)), "")
        if not (typed and name):
            close = get_close_matches(typed, names, 1)
            fix = f"Did you mean {close[0]}?" if close else "Correct it."
            raise InputError.at(self._place, f"{typed[:40]!r} is no {what} that this OpenDSS knows. {fix}")
        return name

    def _substituted(self, word: Word) -> Word:
        if not (use := re.fullmatch(r"(@[^.^]+)(.*)", word.text)) or use[1].lower() not in self._variables:
            return word
        value = self._variables[use[1].lower()]
        return Word(word.name, '"{}"'.format((Word("", value).text + use[2]).replace('"', "")) if use[2] else value)


def _file_in(setting: Word) -> str:
    """The file that a setting takes its values from, if any."""
    if setting.name.endswith("file"):
        return setting.text
    source = _DATA_FILE.match(setting.text)
    return Word("", source[2]).text if source else ""


@cache
def _scratch() -> Any:
    """A circuit in which to ask OpenDSS for its own vocabulary."""
    context = dss.NewContext()
    context.Text.Command("new circuit.scratch")
    return context


@cache
def _commands() -> tuple[str, ...]:
    executive = _scratch().Executive
    return tuple(executive.Command(i + 1).lower() for i in range(executive.NumCommands()))


@cache
def _options() -> tuple[str, ...]:
    executive = _scratch().Executive
    return tuple(executive.Option(i + 1).lower() for i in range(executive.NumOptions()))


@cache
def _properties(kind: str) -> tuple[str, ...]:
    if kind not in map(str.lower, _scratch().Basic.Classes()):
        return ()
    # A control complains that it has nothing to control, but is made all the same.
    with suppress(DSSException):
        _scratch().Text.Command(f"new {kind}.scratch")
    return tuple(name.lower() for name in _scratch().Element.AllPropertyNames())
