// The console: a menu, a banner, and the page that the address names. Every page keeps four rules:
//
// 1. A form sends only what was changed, exactly as it was typed: `core/json.js`.
// 2. What destroys shows what it will destroy, and asks: `Confirmation` in `widgets/dialog.js`.
// 3. Old data is never shown as current: `core/live.js` and `widgets/reading.js`.
// 4. An error appears where the click was: `widgets/action.js`.
//
// Users' text stays text, since Preact makes text nodes of strings and the server's policy forbids markup from a string.

import { Fragment, h, render } from "preact";
import { useEffect, useErrorBoundary, useLayoutEffect, useRef, useState } from "preact/hooks";
import { Banner } from "./banner.js";
import { ConflictsPage } from "./conflicts/page.js";
import { currentAddress, useAddressChange } from "./core/address.js";
import { get, messageOf } from "./core/api.js";
import { useLive } from "./core/live.js";
import { watchPointer } from "./core/pointer.js";
import { kindOf, StatusContext } from "./core/sidecar.js";
import { HooksPage } from "./hooks/page.js";
import { Menu } from "./menu.js";
import { MessagesPage } from "./messages/page.js";
import { OverviewPage } from "./store/overview.js";
import { SplitsPage } from "./store/splits.js";
import { RowsPage } from "./tables/page.js";

/** @typedef {import("./core/address.js").Address} Address */

/** @type {Map<string, import("preact").FunctionComponent<{address: Address}>>} */
const PAGES = new Map(
  Object.entries({ "": OverviewPage, splits: SplitsPage, hooks: HooksPage, rows: RowsPage, conflicts: ConflictsPage, messages: MessagesPage }),
);

/** @param {{address: Address}} props */
function Page({ address }) {
  // A page that has stopped half drawn would look current. The error is thrown again so that the browser logs it.
  const [failure] = useErrorBoundary(reportError);
  const page = PAGES.get(address.page);
  if (failure) return h("p", { class: "notice bad", role: "alert" }, `This page has failed, so reload it: ${messageOf(failure)}`);
  return page ? h(page, { address }) : h("p", { class: "notice bad", role: "alert" }, `There is no page "${address.page}".`);
}

function Console() {
  const [address, setAddress] = useState(currentAddress);
  const status = useLive((signal) => get(["v1", "status"], { signal }), []);
  const main = useRef(/** @type {HTMLElement | null} */ (null));
  const place = `${address.page}/${address.name}`;
  const firstPlace = useRef(place);
  useAddressChange(() => setAddress(currentAddress()));
  useEffect(() => {
    document.title = `${kindOf(address.name).name || address.page || "Overview"} · podtable`;
  }, [place]);
  useLayoutEffect(() => {
    // A new page is read from its top, as it would be after a load.
    if (place === firstPlace.current) return;
    firstPlace.current = "";
    scrollTo(0, 0);
    main.current?.focus({ preventScroll: true });
  }, [place]);

  /** @type {import("./core/sidecar.js").Status | undefined} */
  const known = status.data;
  return h(
    Fragment,
    null,
    h(Menu, { address, tables: known?.tables.map((table) => table.name) ?? [] }),
    h(
      "div",
      null,
      h(Banner, { status }),
      h(
        "main",
        { ref: main, tabIndex: -1, class: status.isOld ? "old" : undefined },
        known ? h(StatusContext.Provider, { value: { ...known, isOld: status.isOld } }, h(Page, { key: place, address })) : null,
      ),
    ),
  );
}

watchPointer();
render(h(Console, null), document.body);
