"""The panel: pick a layer, see the verdict, preview what is in view, and run."""

import html
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import napari
import numpy as np
from napari.layers import Image
from qtpy.QtCore import Qt
from qtpy.QtGui import QFontDatabase
from qtpy.QtWidgets import (
    QCheckBox,
    QComboBox,
    QDoubleSpinBox,
    QFormLayout,
    QHBoxLayout,
    QLabel,
    QPlainTextEdit,
    QProgressBar,
    QPushButton,
    QVBoxLayout,
    QWidget,
)

import gpuimg

from . import _layers
from ._request import ROLES, Box, Progress, Request, likely_roles
from ._worker import Worker

_MEASURED = "measure it"
_FAMILIES = ("white", "photons", "rician", "speckle", "speckle-db")
_QUALITIES = ("fast", "balanced", "best", "learned")
_REPAIRS = {
    "spikes": "Mend hot pixels and spikes",
    "stripes": "Level stripes",
    "pickup": "Remove periodic pickup",
}
_STEPS = 1000  # of the progress bar
_CODE_LINES = 4  # at least


@dataclass
class _Outcome:
    levels: list[Any]
    removed: list[Any] = field(default_factory=list)
    audit: Any = None
    audited: Box | None = None
    """The part that the audit saw, if not the whole."""


class Panel(QWidget):
    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__()
        self.viewer, self.worker = napari_viewer, Worker()
        self._source: Any = None
        self._sigma = 0.0
        self._make_controls()
        self._lay_out()
        self._connect()
        self._list_layers()

    def _make_controls(self) -> None:
        self.layer = QComboBox()
        self.layer.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.roles: list[QComboBox] = []
        self.verdict, self.status = _text(), _text()
        self.repairs = {name: QCheckBox(text) for name, text in _REPAIRS.items()}
        self.noise = _choice(
            (_MEASURED, *_FAMILIES), _MEASURED, "If you know the kind, only its level is measured."
        )
        self.quality = _choice(
            _QUALITIES, "balanced", "Learned is for photographs, and not for measurements."
        )
        self.strength = QDoubleSpinBox(minimum=0, maximum=3, singleStep=0.1, value=1)
        self.strength.setToolTip("Multiplies the noise's sigma. Less filters more gently.")
        self.floats = QCheckBox("Keep fractions of a count (float32)")
        self.removed = QCheckBox("Also add what was removed")
        self.audit = QCheckBox("Audit the result, and add its map")
        self.preview, self.run, self.cancel = map(QPushButton, ("Preview", "Run", "Cancel"))
        self.preview.setToolTip("Filter only what is in view, exactly as Run would.")
        self.progress = QProgressBar(maximum=_STEPS)
        self.code = QPlainTextEdit(readOnly=True)
        self.code.setStyleSheet(
            f"font-family: '{QFontDatabase.systemFont(QFontDatabase.SystemFont.FixedFont).family()}'"
        )
        self.code.setMinimumHeight(_CODE_LINES * self.code.fontMetrics().lineSpacing())

    def _lay_out(self) -> None:
        self._axes, options, buttons = QFormLayout(), QFormLayout(), QHBoxLayout()
        self._axes.addRow("Layer", self.layer)
        for label, control in (("Noise", self.noise), ("Quality", self.quality), ("Strength", self.strength)):
            options.addRow(label, control)
        for button in (self.preview, self.run, self.cancel):
            buttons.addWidget(button)
        column = QVBoxLayout(self)
        boxes = (self.floats, self.removed, self.audit)
        ending = (self.progress, self.status, QLabel("The same in Python:"), self.code)
        for part in (self._axes, self.verdict, *self.repairs.values(), options, *boxes, buttons, *ending):
            (column.addWidget if isinstance(part, QWidget) else column.addLayout)(part)
        column.setStretchFactor(self.code, 1)

    def _connect(self) -> None:
        events = self.viewer.layers.events
        for event in (events.inserted, events.removed, events.renamed):
            event.connect(self._list_layers)
        self.layer.currentTextChanged.connect(self._pick)
        for signal in (
            self.noise.currentTextChanged,
            self.quality.currentTextChanged,
            self.strength.valueChanged,
            *(box.toggled for box in (self.floats, *self.repairs.values())),
        ):
            signal.connect(self._show_code)
        self.preview.clicked.connect(self._start_preview)
        self.run.clicked.connect(self._start_run)
        self.cancel.clicked.connect(self._cancel)
        self.worker.progressed.connect(self._show_progress)
        self.worker.failed.connect(self._fail)
        self.destroyed.connect(self.worker.cancel)

    def _list_layers(self, *_: Any) -> None:
        """The choice stays if its layer does, so that adding a result does not move it."""
        layers = [
            layer
            for layer in self.viewer.layers
            if isinstance(layer, Image) and layer.metadata.get(_layers.MADE_AS) in (None, _layers.RESULT)
        ]
        ranked = (self._source, self.viewer.layers.selection.active, *layers)
        chosen = next((layer for layer in ranked if layer is not None and layer in layers), None)
        self.layer.blockSignals(True)
        self.layer.clear()
        self.layer.addItems([layer.name for layer in layers])
        self.layer.setCurrentText("" if chosen is None else chosen.name)
        self.layer.blockSignals(False)
        if chosen is None or chosen != self._source:
            self._pick(self.layer.currentText())
        else:
            self._show_code()

    def _pick(self, name: str) -> None:
        if self._source is not None:
            self._source.events.data.disconnect(self._start_again)
        self._source = layer = self.viewer.layers[name] if name else None
        while self._axes.rowCount() > 1:
            self._axes.removeRow(1)
        self.roles = []
        if layer is not None:
            layer.events.data.connect(self._start_again)
            labels, lengths = layer.axis_labels[:-2], layer.level_shapes[0][: layer.ndim - 2]
            for label, length, role in zip(labels, lengths, likely_roles(labels, lengths), strict=True):
                self.roles.append(_choice(ROLES, role, "Time, depth and bands are filtered together."))
                self.roles[-1].currentTextChanged.connect(self._measure)
                self._axes.addRow(f"Axis {label.removeprefix('axis ')} ({length})", self.roles[-1])
        for box in self.repairs.values():
            box.setChecked(False)
        self._measure()

    def _start_again(self, *_: Any) -> None:
        self._pick(self.layer.currentText())

    def _request(self) -> Request:
        if self._source is None:
            raise ValueError("Open an image to measure its noise.")
        options = {
            "noise": None if self.noise.currentText() == _MEASURED else self.noise.currentText(),
            "quality": self.quality.currentText(),
            "strength": round(self.strength.value(), 2),
            "repair": tuple(name for name, box in self.repairs.items() if box.isChecked()),
            "dtype": "float32" if self.floats.isChecked() else None,
        }
        return Request.of(self._source, [role.currentText() for role in self.roles], options)

    def _in_view(self, request: Request) -> Box:
        return _layers.visible_box(self.viewer, self._source, request.roles)

    def _show_code(self, *_: Any) -> None:
        try:
            self.code.setPlainText(self._request().code)
        except ValueError:
            self.code.clear()

    def _measure(self, *_: Any) -> None:
        self.worker.cancel()
        self._sigma = 0.0
        self._suggest(())
        self._show_code()
        self._rest("")
        try:
            request = self._request()
        except ValueError as error:
            self.verdict.setText(html.escape(str(error)))
            return
        self.verdict.setText("Measuring the noise...")
        self.worker.start(partial(_analyze, request, self._in_view(request)), self._show_analysis)

    def _show_analysis(self, analysis: gpuimg.Analysis | str) -> None:
        if isinstance(analysis, str):
            self.verdict.setText(html.escape(f"The noise cannot be measured: {analysis}"))
            return
        noise = analysis.noise
        self._sigma = float(np.mean(noise.sigma))
        kind = (
            "white" if noise.is_white else "correlated"
        ) + ", signal-dependent" * noise.is_signal_dependent
        self.verdict.setText(f"<b>{html.escape(analysis.verdict)}</b><br>Sigma {self._sigma:.3g}, {kind}.")
        self._suggest(analysis.defects)

    def _suggest(self, defects: tuple[str, ...]) -> None:
        """They stay unticked, since sharp stars look like spikes and fences like stripes."""
        for name, box in self.repairs.items():
            box.setText(_REPAIRS[name] + " (suggested)" * (name in defects))

    def _start_preview(self) -> None:
        request = self._request()
        box = self._in_view(request)

        def show(parts: tuple[np.ndarray, np.ndarray]) -> None:
            self._rest("Hide and show the preview's layer to compare.")
            _layers.add_preview(self.viewer, self._source, parts[1], box)

        self._work("Filtering what is in view...")
        self.worker.start(partial(request.preview, box), show)

    def _start_run(self) -> None:
        request = self._request()
        wanted = self.removed.isChecked(), self.audit.isChecked()
        self._work("Filtering...")
        self.worker.start(
            partial(_run, request, self._in_view(request), *wanted), partial(self._add, request)
        )

    def _add(self, request: Request, outcome: _Outcome) -> None:
        said = "The result is filtered as you look at it." if request.is_lazy else "Done."
        if outcome.audit is not None:
            said += f" Audit{' of the part in view' * bool(outcome.audited)}. {outcome.audit.verdict}"
        self._rest(said)
        _layers.add_result(self.viewer, self._source, request, outcome.levels)
        if outcome.removed:
            _layers.add_removed(self.viewer, self._source, outcome.removed, self._sigma)
        if outcome.audit is not None:
            _layers.add_map(self.viewer, self._source, request.roles, outcome.audit, outcome.audited)

    def _cancel(self) -> None:
        self.worker.cancel()
        if self.verdict.text().endswith("..."):  # the measuring was dropped too
            self._measure()
        self._rest("Cancelled.")

    def _fail(self, message: str) -> None:
        self._rest(f"Failed: {message}")

    def _show_progress(self, share: float) -> None:
        self.progress.setValue(round(share * _STEPS))

    def _work(self, message: str) -> None:
        self._enable(busy=True)
        self.status.setText(message)

    def _rest(self, message: str) -> None:
        self._enable(busy=False)
        self.status.setText(html.escape(message))

    def _enable(self, *, busy: bool) -> None:
        for control in (self.preview, self.run):
            control.setEnabled(not busy and bool(self.code.toPlainText()))
        for control in (self.layer, *self.roles):
            control.setEnabled(not busy)
        self.cancel.setEnabled(busy)
        self.progress.setValue(0)
        self.progress.setVisible(busy)


def _analyze(request: Request, box: Box, progress: Progress) -> gpuimg.Analysis | str:
    try:
        return request.analyze(box)
    except (ValueError, TypeError) as error:
        return str(error)


def _run(request: Request, box: Box, with_removed: bool, with_audit: bool, progress: Progress) -> _Outcome:
    outcome = _Outcome(request.run(progress))
    if with_removed:
        outcome.removed = list(map(_layers.removed, request.levels, outcome.levels))
    if with_audit and request.is_lazy:
        outcome.audit, outcome.audited = request.audit(*request.preview(box, progress)), box
    elif with_audit:
        outcome.audit = request.audit(request.image, outcome.levels[0])
    return outcome


def _text() -> QLabel:
    label = QLabel(wordWrap=True, textFormat=Qt.TextFormat.RichText)
    label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    return label


def _choice(items: tuple[str, ...], chosen: str, hint: str) -> QComboBox:
    box = QComboBox(toolTip=hint)
    box.addItems(items)
    box.setCurrentText(chosen)
    return box
