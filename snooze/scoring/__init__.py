"""Gross AUPRC and AUROC, curves and intervals."""
