/** The orders in which LPD and Checkerboards fill a grid. */
import fc from "fast-check";
import { expect, test } from "vitest";
import { groupSizes, localityGroups } from "../../../src/engine/sampling/locality.ts";
import { balancedOrder, blocksOf } from "../../../src/engine/sampling/quadtree.ts";
import { range } from "../../support/reference.ts";

const ascending = (cells) => cells.toSorted((a, b) => a - b);

test("LPD's group sizes are the paper's", () => {
  expect(groupSizes(256, 20)).toEqual([1, 2, 4, 5, 7, 8, 10, 11, 12, 14, 15, 16, 17, 18, 18, 19, 19, 20, 20, 20]);
  expect(groupSizes(64, 8)).toEqual([1, 4, 6, 8, 10, 11, 12, 12]);
});

test("any number of steps covers the cells, begins with one, and has no empty group", () => {
  for (let cells = 1; cells <= 70; cells++) {
    for (let steps = 1; steps <= 80; steps++) {
      const sizes = groupSizes(cells, steps);
      const facts = [sizes.length, sizes.reduce((a, b) => a + b), sizes[0], Math.min(...sizes)];
      const first = steps > 1 ? 1 : cells;
      expect(facts).toEqual([Math.min(cells, steps), cells, first, first]);
    }
  }
});

test("a locality order is a permutation, whose groups are near and spread until no such cell is left", () => {
  const cases = fc.record({
    side: fc.integer({ min: 1, max: 9 }),
    steps: fc.integer({ min: 1, max: 20 }),
    repulsion: fc.nat(3),
    keptEvery: fc.constantFrom(3, 7, 999),
    seed: fc.nat(),
  });
  const holds = ({ side, steps, keptEvery, ...ordering }) => {
    const free = range(side * side).map((cell) => cell % keptEvery !== 2);
    const [open, finished] = [true, false].map((state) => range(side * side).filter((cell) => free[cell] === state));
    const groups = localityGroups(free, groupSizes(open.length, steps), { ...ordering, order: "locality" }, 0);
    expect(ascending(groups.flat())).toEqual(open);
    const gaps = (a, b) => [Math.abs((a % side) - (b % side)), Math.abs(Math.floor(a / side) - Math.floor(b / side))];
    const score = (cell) =>
      finished.reduce(
        (sum, other) => sum + (Math.max(...gaps(cell, other)) === 1) / Math.hypot(...gaps(cell, other)),
        0,
      );
    for (const group of groups) {
      for (const [i, cell] of group.entries()) {
        const apart = (own) => group.slice(0, i).every((member) => Math.max(...gaps(own, member)) > ordering.repulsion);
        const eligible = open.filter((own) => !finished.includes(own) && score(own) >= 1 && apart(own));
        if (eligible.length === 0) break;
        expect(eligible).toContain(cell);
        expect(score(cell)).toBeCloseTo(Math.max(...eligible.map(score)));
      }
      finished.push(...group);
    }
  };
  fc.assert(fc.property(cases, holds), { seed: 2026 });
});

test("LPD's shortfall is filled with the cell that is farthest from the group", () => {
  const [[first, second]] = localityGroups(Array(64).fill(true), [2], { order: "locality", repulsion: 1, seed: 1 }, 0);
  expect(second).toBe((first >> 3 < 4 ? 56 : 0) + (first % 8 < 4 ? 7 : 0));
});

test("the balanced order of a 4×4 grid is the paper's", () => {
  const order = balancedOrder(4);
  expect(range(16).map((cell) => order.indexOf(cell))).toEqual([0, 8, 2, 10, 12, 4, 14, 6, 3, 11, 1, 9, 15, 7, 13, 5]);
});

test.each([2, 4, 8, 16])(
  "at side %i, any prefix fills a level's nodes evenly, and the first half is a checkerboard",
  (side) => {
    const places = balancedOrder(side).map((cell) => [cell % side, Math.floor(cell / side)]);
    expect(places.map(([x, y]) => (x + y) % 2)).toEqual(
      range(side * side).map((rank) => Number(2 * rank >= side * side)),
    );
    for (let span = 1; span < side; span *= 2) {
      const counts = Array((side / span) ** 2).fill(0);
      for (const [x, y] of places) {
        counts[Math.floor(y / span) * (side / span) + Math.floor(x / span)]++;
        expect(Math.max(...counts) - Math.min(...counts)).toBeLessThanOrEqual(1);
      }
    }
  },
);

test("other sides are covered too, and a remainder costs one more block", () => {
  for (const side of [1, 3, 6]) expect(ascending(balancedOrder(side))).toEqual(range(side * side));
  expect(blocksOf(8, 3).map(({ length }) => length)).toEqual([21, 21, 21, 1]);
  expect([1, 2, 4, 8].flatMap((side) => blocksOf(side, 4))).toHaveLength(13);
});
