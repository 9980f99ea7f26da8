"""What the commands use of this subpackage. None of it is public."""

from ._denoise import Denoising
from ._job import Job
from ._notes import Remark, counted, noting
from ._paths import check_writable, find_inputs, is_folder, is_store, plan_outputs
from ._reader import (
    Reader,
    middle_page,
    warn_of_a_band_in_alpha,
    warn_of_other_pages,
    write_image,
    write_text,
)
from ._scenes import by_scene
from ._stacks import checked_stack_axis, choose_axes, sample, tell_axes

__all__ = [
    "Denoising",
    "Job",
    "Reader",
    "Remark",
    "by_scene",
    "check_writable",
    "checked_stack_axis",
    "choose_axes",
    "counted",
    "find_inputs",
    "is_folder",
    "is_store",
    "middle_page",
    "noting",
    "plan_outputs",
    "sample",
    "tell_axes",
    "warn_of_a_band_in_alpha",
    "warn_of_other_pages",
    "write_image",
    "write_text",
]
