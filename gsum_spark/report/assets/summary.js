// The report of a summary: shows whichever view the address asks for.

import { titleOf } from "./data/groups.js";
import { nodeWords } from "./data/nodes.js";
import { viewOf } from "./data/view.js";
import { address, follow, moveFocus, whenChanged } from "./shared/address.js";
import { chart } from "./shared/charts.js";
import { data } from "./shared/columns.js";
import { byId, fill, note } from "./shared/elements.js";
import { showQuery, watchSearchBox } from "./shared/search.js";
import { pictureCaption } from "./views/captions.js";
import { showDetails } from "./views/details.js";
import { showLists } from "./views/lists.js";
import { showMatrix } from "./views/matrix.js";
import { linesOf, showPicture } from "./views/picture.js";
import { showResults } from "./views/results.js";
import { showTimeline, startTimeline } from "./views/timeline.js";
import { showLink, showToolbar, watchLinkButton } from "./views/toolbar.js";

const showView = whenChanged((wanted) => {
  const view = viewOf(wanted);
  const drawn = linesOf(view);
  document.title = `${view.node === undefined ? titleOf(view.group) : nodeWords(view.node)} · ${data.title} · gsum`;
  showToolbar(view, drawn.hasMore);
  showPicture(view, drawn.lines);
  fill(byId("caption"), note(pictureCaption(view, drawn)));
  showDetails(view);
  showLists(view);
  showMatrix(view);
});
const [showFound, showWindow] = [whenChanged(showResults), whenChanged(showTimeline)];

if (data.timeline) startTimeline();
watchLinkButton();
watchSearchBox(() => document.querySelector("#results td a"));
follow(({ find, window, ...wanted }, followed) => {
  showQuery(find);
  showFound(find, wanted.type, wanted.count);
  if (data.timeline) showWindow(window);
  showView(wanted);
  showLink();
  if (followed) moveFocus(byId("window" in followed ? "window-heading" : "path"));
});
chart("verdict", () => structuredClone(data.method.plot));

new ResizeObserver(() => {
  const [picture, svg] = [byId("picture"), byId("picture").firstChild];
  if (svg?.clientWidth === picture.clientWidth && svg.clientHeight === picture.clientHeight) return;
  const view = viewOf(address());
  showPicture(view, linesOf(view).lines);
}).observe(byId("picture"));
