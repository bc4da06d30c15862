"""Running a life test again by simulation, for bootstraps and calibrated bounds."""
