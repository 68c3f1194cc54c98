"""An island with a diesel set, for pythonfmu to build into an FMU. It knows nothing of lfc-rt."""

from pythonfmu import Boolean, Fmi2Causality, Fmi2Slave, Fmi2Variability, Integer, Real, String

INERTIA, DAMPING, DROOP, GOVERNOR, ENGINE = 0.17, 0.01, 2.4, 0.1, 0.4
DISPATCH = 0.5


class Island(Fmi2Slave):
    def __init__(self, **options):
        super().__init__(**options)
        self.hertz, self.imported, self.label = 50.0, -0.25, "island"
        self.set_point = self.valve = self.power = DISPATCH
        self.extra_load, self.fails_at, self.word, self.running = 0.0, 1e9, 0, False
        given = {"causality": Fmi2Causality.input}
        output = {"causality": Fmi2Causality.output}
        fixed = {"causality": Fmi2Causality.parameter, "variability": Fmi2Variability.fixed}
        print("A model may print as it starts.", flush=True)
        discrete = {"variability": Fmi2Variability.discrete}
        for variable in (
            Real("set_point", **given),
            Integer("word", **given, **discrete),
            *(Real(name, **output) for name in ("hertz", "power", "imported")),
            Boolean("running", **output, **discrete),
            *(Real(name, **fixed) for name in ("extra_load", "fails_at")),
            String("label", **fixed),
        ):
            self.register_variable(variable)

    def do_step(self, time, step):
        deviation = self.hertz - 50.0
        surplus = self.power - DISPATCH - self.extra_load - DAMPING * deviation
        self.hertz += step * surplus / INERTIA
        self.power += step * (self.valve - self.power) / ENGINE
        self.valve += step * (self.set_point - deviation / DROOP - self.valve) / GOVERNOR
        self.running = self.word == 15
        return time < self.fails_at
