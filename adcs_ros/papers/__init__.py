"""The four papers' experiments, on the ordinary simulator and filters: one module for each."""

from adcs_ros.papers import alfacrux, camelot, njust2, uvsq_sat
from adcs_ros.papers.study import Paper

PAPERS: dict[str, Paper] = {
    'camelot': camelot,
    'njust2': njust2,
    'uvsq_sat': uvsq_sat,
    'alfacrux': alfacrux,
}
