/** Registers the service worker. A new release waits for the user, since a reload would discard an edit. */
import { registerSW } from "virtual:pwa-register";
import { html, render } from "lit";

export function offerUpdates(place: HTMLElement): void {
  const update = registerSW({
    onNeedRefresh: () =>
      render(
        html`<p class="banner">A new version is ready. <button type="button" @click=${() => update()}>Update and reload</button></p>`,
        place,
      ),
  });
}
