"""`FisherLDA` stays at this path, because stored settings and skops files name it."""
