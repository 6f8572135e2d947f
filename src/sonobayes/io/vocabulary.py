"""What files call the variables that describe a scan. Each constant lists the spellings of one quantity."""

# Names are compared in lower case, without separators or a unit at the end.
SAMPLING = "fs fsamp fsample fsampling samplingfrequency samplingfreq samplingrate samplerate samplefreq"
CENTER = (
    "fc f0 fcenter centerfrequency centrefrequency centerfreq centrefreq centralfrequency carrierfrequency "
    "transmitfrequency txfrequency txfreq trans.frequency"
)
MIXER = "modulationfrequency demodulationfrequency"
SPEED = "c c0 sos soundspeed speedofsound"
SPACING = "spacing pixelspacing pixelsize"
DEPTH_STEP = "dz deltaz axialspacing"
LINE_STEP = "dx deltax linespacing lateralspacing"
PITCH = "pitch elementpitch probepitch"
DEPTH_VECTOR = "z zaxis axisz zvec depth depths depthaxis axial axialaxis"
LINE_VECTOR = "x xaxis axisx xvec lateral lateralaxis"
START = "t0 tstart starttime initialtime"
RADIUS = "param.radius probe.radius proberadius"
TIME_VECTOR = "t time taxis timeaxis"
FRAME_RATE = "framerate fps framespersecond"
FRAME_TIME = "frametime frametimes timestamps t time times"
SLICE = "slicemm slicestep slicespacing slicedistance"
ELEMENT_COUNT = "nactive nelements numelements nelem nel nchannels numchannels elementcount"
# An image's own axes, such as x_im and scan_z.
GRID_MARKS = "i im img image grid pix pixel pixels scan bf das rf iq recon pos coord coords"
OWN_DEPTH, OWN_LINE = (
    " ".join(f"{axis}{mark} {mark}{axis}" for mark in (axis, *GRID_MARKS.split())) for axis in "zx"
)
ANY_DEPTH, ANY_LINE = (
    f"{OWN_DEPTH} {DEPTH_VECTOR}",
    f"{OWN_LINE} {LINE_VECTOR}",
)
