"""The whole configuration: a testbed whose sections agree with each other."""

from pydantic import model_validator

from adcs_ros.configuration import rules
from adcs_ros.configuration.file_sections import LogSettings
from adcs_ros.configuration.procedure_rules import check_procedure
from adcs_ros.configuration.testbed import Testbed


class Config(Testbed):
    log: LogSettings = LogSettings()

    @model_validator(mode='after')
    def _sections_agree(self) -> 'Config':
        rules.check_sections(self)
        check_procedure(self)
        return self
