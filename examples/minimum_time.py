"""From rest to rest in the least time, when the speed has a memory."""

import fracopt as fo

p = fo.Problem(0, fo.Free(100))
position = p.state("position", initial=0, final=300)
speed = p.state("speed", initial=0, final=0)
thrust = p.control("thrust", lower=-2, upper=1)
p.subject_to(fo.derivative(position) == speed)
p.subject_to(fo.caputo(speed, 0.5) == thrust)
p.minimize(p.tf)

sol = fo.solve(p, fo.Spectral(tol=1e-6))
print(f"T = {sol.value(p.tf):.4f}, with an estimated error of {sol.error_estimate:.0e}")
sol.plot("minimum_time.png")
