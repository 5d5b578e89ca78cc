/** How long the studio's main thread is kept busy while it generates. */
import { withPage } from "../scripts/harness.ts";
import type { Figures } from "./picture.ts";

export const studioFigures = (): Promise<Figures> =>
  withPage("/?count=1", { configFile: "vite.config.ts" }, async (page) => {
    const drawn = () => page.getByText(/^Drawn in/).waitFor({ timeout: 0 });
    await drawn();
    await page.evaluate(`
      window.longTasks = [];
      new PerformanceObserver((list) => longTasks.push(...list.getEntries().map((task) => task.duration))).observe({ type: "longtask" });`);
    // Driven from inside the page, since Playwright's own queries would count as tasks.
    await page.evaluate(`new Promise((resolve) => {
      const count = document.querySelector("[name=count]");
      count.value = "4";
      count.dispatchEvent(new Event("change"));
      setInterval(() => document.querySelector(".view [role=status]").textContent.startsWith("Drawn in") && resolve(), 500);
    })`);
    const durations: number[] = await page.evaluate("longTasks");
    return { "studio, 4 pictures: main-thread tasks over 50 ms": durations.map(Math.round).join(", ") || "none" };
  });
