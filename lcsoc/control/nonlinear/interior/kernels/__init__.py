"""The compiled part of the interior method. Only those who solve a smooth nonlinear problem compile it."""
