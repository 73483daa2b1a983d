def shrink(fit, parent):
    return fit
