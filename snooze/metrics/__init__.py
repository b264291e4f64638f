"""Gross AUPRC and AUROC, event scores, curves and intervals."""
