"""One series laid on the calendar: a year of it chosen, its clock shifted, its gaps filled, its step changed."""

from math import gcd
from typing import NamedTuple

import numpy as np

from gridcarve.arrays import Flags, Floats, Ints
from gridcarve.errors import InputError
from gridcarve.readers.keys import setting
from gridcarve.readers.series.calendar import YEAR, day_and_time, on_leap_day, stamp, without_leap_days
from gridcarve.readers.series.file import Reading
from gridcarve.readers.series.stamps import DAY

_MAX_FILLED_SHARE = 0.1
_MAX_STRAIGHT_MINUTES = 120


class Period(NamedTuple):
    start: int
    """Minutes since 1970, without leap days."""
    minutes: int


class Placed:
    """A reading's values over at most a year, in cells short enough for any shift and step to fall on their edges."""

    def __init__(self, reading: Reading, values: Floats, shift: int, step: int) -> None:
        self.reading, self._file, self._step = reading, reading.file, step
        line = reading.timeline
        self._cell = gcd(line.step, shift, step, *np.unique(line.minutes % 60).tolist())
        rows = self._one_year(np.isnan(values))
        cells = line.lengths[rows] // self._cell
        within = np.arange(cells.sum()) - np.repeat(np.cumsum(cells) - cells, cells)
        rows = np.repeat(rows, cells)
        minutes = line.minutes[rows] + within * self._cell
        if (leap := on_leap_day(minutes)).sum() * self._cell > 120:
            self._file.note("Left out 29 February.")
            minutes, shift = minutes + shift, 0
        else:  # The file has no such day, and a stamp of 1 March was counted back into it.
            minutes = minutes + DAY * leap * np.where(minutes % DAY > DAY / 2, -1, 1)
        kept = ~on_leap_day(minutes)
        if not kept.any():
            raise InputError.at(self._file.place, "the calendar has no 29 February. Give another day.")
        self._rows, self._values = rows[kept], values[rows[kept]]
        self._minutes = without_leap_days(minutes[kept]) + shift
        self._lead = int(self._minutes[0] - without_leap_days(line.minutes[rows[kept][:1]])[0])

    def period_for_year(self) -> Period:
        """The period that stands for the year of which this is the load."""
        period = self._period()
        if period.minutes < YEAR:
            self._file.warn(
                f"Only part of a year: {period.minutes / DAY:.4g} day(s) from {day_and_time(period.start)} stand for "
                "all 365. Costs are scaled up to a year, and the design may fail in the seasons that it never saw."
            )
        return period

    def _period(self) -> Period:
        """What the rows cover, in whole steps. If only a gap is wanting, that is a year from midnight."""
        known = self._minutes[~np.isnan(self._values)]
        # Blanks at the ends are gaps like any other, unless they run for days: then the export outran its data.
        first = int(known[0] if known[0] - self._minutes[0] > DAY else self._minutes[0])
        end = int(known[-1] if self._minutes[-1] - known[-1] > DAY else self._minutes[-1]) + self._cell
        if end - first >= YEAR - min(60 * setting(self._file.keys, "max_gap_hours"), DAY):
            # A download in UTC begins at midnight either there or at the site.
            midnights = {abs(round(time / DAY) * DAY - time): round(time / DAY) for time in (first - self._lead, first)}
            return Period(DAY * (midnights[min(midnights)] if min(midnights) <= 240 else first // DAY), YEAR)
        if end - first < DAY:
            message = f"the rows cover only {(end - first) / 60:g} h, too little for a year. Give a day or more."
            raise InputError.at(self._file.place, message)
        start = -(-first // self._step) * self._step
        return Period(start, (end - start) // self._step * self._step)

    def over(self, period: Period) -> Floats:
        """The mean of each step. The year is a circle: what a shift pushes off one end enters at the other."""
        own = self._period()
        start = period.start if self.reading.timeline.dated or own.minutes == YEAR else own.start
        position = (self._minutes - start) % YEAR // self._cell
        size = period.minutes // self._cell
        inside = np.flatnonzero(position < size)[::-1]
        values, rows = np.full(size, np.nan), np.full(size, -1)
        values[position[inside]], rows[position[inside]] = self._values[inside], self._rows[inside]
        if spare := len(self._values) - np.count_nonzero(rows >= 0):
            self._file.note(f"{self.reading.label}: left out {spare * self._cell / 60:g} h beyond the year's period.")
        self._fill(values, rows, period)
        if self.reading.timeline.step < self._step:
            note = f"Averaged steps of {self.reading.timeline.step} minutes to {self._step}, which keeps the energy."
            self._file.note(note)
        elif self.reading.timeline.step > self._step:
            self._file.note(f"Each value is held over the year's steps of {self._step} minutes.")
        return values.reshape(-1, self._step // self._cell).mean(axis=1)

    def _one_year(self, blank: Flags) -> Ints:
        """The positions of the rows to use."""
        line, file = self.reading.timeline, self._file
        minutes = without_leap_days(line.minutes)
        first, end = int(minutes[~blank][0]), int(minutes[~blank][-1] + line.lengths[-1])
        span = f"{stamp(first)[:10]} to {stamp(end - 1)[:10]}"
        start = (file.keys.year - 1970) * YEAR
        if file.keys.year and line.real_year and not start - DAY < first < end < start + YEAR + DAY:
            if not ((minutes[~blank] >= start) & (minutes[~blank] < start + YEAR)).any():
                raise InputError.at(file.place, f"the rows run from {span}. Set `year` to one of those.")
        elif end - first <= YEAR + DAY:
            return np.flatnonzero((minutes >= first - DAY - 60) & (minutes < end + DAY + 60))
        elif end - first >= 2 * YEAR - DAY:
            raise InputError.at(file.place, f"the rows run from {span}. Set `year`, in an entry for each year to use.")
        else:
            start = -(-first // YEAR) * YEAR
            start = start if start + YEAR <= end else end // DAY * DAY - YEAR
            file.warn(f"The rows run from {span}: only the 365 days from {stamp(start)[:10]} are used (`year`).")
        return np.flatnonzero((minutes >= start) & (minutes < start + YEAR))

    def _fill(self, values: Floats, rows: Ints, period: Period) -> None:
        """Short gaps by a straight line, and longer ones from the same time of the days around them."""
        missing = np.isnan(values)
        if not missing.any():
            return
        starts, ends = np.flatnonzero(np.diff(missing, prepend=False, append=False)).reshape(-1, 2).T
        longest = int((ends - starts).argmax())
        gap, hours = self._gap(rows, period, starts[longest], ends[longest]), (ends - starts).max() * self._cell / 60
        label, keys = self.reading.label, self._file.keys
        if missing.all() or hours > setting(keys, "max_gap_hours"):
            raise InputError.at(
                self._file.place,
                f"{label} has no values for {hours:g} h {gap}. Each series must cover the load's whole period: "
                "add the rows, or raise `max_gap_hours` to fill the gap from the days around it.",
            )
        if missing.mean() > _MAX_FILLED_SHARE and not keys.HasField("max_gap_hours"):
            message = f"{label} lacks {missing.mean():.0%} of its values, as {gap}. Set `max_gap_hours` to fill them."
            raise InputError.at(self._file.place, message)
        index, per_day = np.arange(len(values)), DAY // self._cell
        long = np.zeros_like(missing)
        long[missing] = np.repeat((ends - starts) * self._cell > _MAX_STRAIGHT_MINUTES, ends - starts)
        values[missing] = np.interp(index[missing], index[~missing], values[~missing])
        for time in np.unique(index[long] % per_day):
            days, wanted, known = (array[time::per_day] for array in (index, long, ~missing))
            if known.any():
                values[days[wanted]] = np.interp(days[wanted], days[known], values[days[known]])
        filled = f"{missing.sum() * self._cell / 60:g} h in {len(starts)} gap(s)"
        self._file.warn(f"{label}: filled {filled} from the values around them. The longest is {gap}.")

    def _gap(self, rows: Ints, period: Period, start: int, end: int) -> str:
        before, after = rows[:start][rows[:start] >= 0][-1:], rows[end:][rows[end:] >= 0][:1]
        if rows[start] >= 0 and rows[end - 1] >= 0:
            first, last = sorted(self.reading.line(rows[i]) for i in (start, end - 1))
            lines = f"line {first}" if first == last else f"lines {first} to {last}"
        elif len(before) and len(after):
            lines = "between lines {} and {}".format(*sorted(self.reading.line(row) for row in (*before, *after)))
        elif len(before) or len(after):
            lines = f"{'after' if len(before) else 'before'} line {self.reading.line([*before, *after][0])}"
        else:
            lines = f"the rows begin on {day_and_time(int(self._minutes[0]))}"
        return f"from {day_and_time(int(period.start + start * self._cell))} ({lines})"
