from gridflock.control.strategy import Proportional


class Observer(Proportional):
    pass
