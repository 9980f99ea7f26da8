"""Judging a denoiser's result without the truth: is what it removed only noise?"""
