// The page of a search's answers.

import { follow, moveFocus } from "./shared/address.js";
import { byId } from "./shared/elements.js";
import { showQuery, watchSearchBox } from "./shared/search.js";
import { showMatches } from "./views/matches.js";

watchSearchBox(() => undefined);
follow((wanted, followed) => {
  showQuery(wanted.find);
  showMatches(wanted);
  if (followed) moveFocus(byId("queries"));
});
document.body.setAttribute("aria-busy", false);
