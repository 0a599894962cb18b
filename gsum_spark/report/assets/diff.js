// The page of a comparison.

import { follow, moveFocus } from "./shared/address.js";
import { byId } from "./shared/elements.js";
import { showQuery, watchSearchBox } from "./shared/search.js";
import { showFlows } from "./views/flows.js";
import { showMovers, showMoves } from "./views/movers.js";

watchSearchBox(() => undefined);
showMoves();
follow((wanted, followed) => {
  showQuery(wanted.find);
  showMovers(wanted);
  if (followed) moveFocus(byId("who"));
});
showFlows();
