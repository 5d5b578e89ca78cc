/** Registers the service worker. A new release waits for the user, and then reloads only the tab that asked for it. */
import { registerSW } from "virtual:pwa-register";
import { html, render } from "lit";

export function offerUpdates(place: HTMLElement): void {
  const offer = (text: string, action: string, onClick: () => void): void =>
    void render(html`<p class="banner">${text} <button type="button" @click=${onClick}>${action}</button></p>`, place);
  const reload = (): void => location.reload();

  /** Another tab may have updated already, and then nothing is waiting. */
  async function accept(): Promise<void> {
    navigator.serviceWorker.addEventListener("controllerchange", reload);
    if ((await navigator.serviceWorker.getRegistration())?.waiting) await update();
    else reload();
  }

  const update = registerSW({
    onNeedRefresh: () => offer("A new version is ready.", "Update and reload", accept),
    onNeedReload: () => offer("Smalti has been updated. Reload this tab when you are ready.", "Reload", reload),
  });
}
