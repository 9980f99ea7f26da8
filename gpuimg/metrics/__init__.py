"""How close an image is to a reference. Each metric gives one float per image, pooled over its channels."""

from .colour import luma
from .error import mse, psnr, psnr_hvs, psnr_hvs_m
from .similarity import ssim, uiqi, uiqi_map

__all__ = ["luma", "mse", "psnr", "psnr_hvs", "psnr_hvs_m", "ssim", "uiqi", "uiqi_map"]
