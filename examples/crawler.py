"""Two masses on a rough floor crawl by pushing and pulling on each other.

`periodic` asks for a gait: after one cycle both are 0.2 m further on, and their speeds are as they were.
"""

import lcsoc

body = lcsoc.mechanical([1, 1], inputs=[[-1], [1]], coordinates=["tail", "head"], controls=["muscle"])
crawler = body.add(lcsoc.Friction("tail_grip", "tail", mu=1.0), lcsoc.Friction("head_grip", "head", mu=0.6))
gait = lcsoc.OCP(crawler, N=40, T=2.0, x0={"tail": 0, "head": 0.5}, periodic={"tail": 0.2, "head": 0.2}, R=1)
solution = lcsoc.solve_ocp(gait)

print(solution)
solution.plot("crawler.png", signals=["tail", "head", "tail_grip", "head_grip", "muscle"])
