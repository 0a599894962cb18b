"""Regularity summaries: equal classes whose pairs look random, and the reduced graph of the dense ones."""
