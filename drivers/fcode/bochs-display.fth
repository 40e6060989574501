\ A display driver for the Bochs graphics adapter: okvm's --display, and QEMU's
\ VGA, secondary-vga and bochs-display.
\
\ BAR 0 is the frame buffer and BAR 2 the registers. A card that has a palette
\ runs at 8 bits a pixel, with text in 16 colours. bochs-display has none and
\ runs at 32 bits: its text has no colours, and a change to a colour shows
\ only in what is drawn afterwards.
\
\ Tables are bytes and the card is reached with rb@, rw@ and their kin, so the
\ driver depends on neither the width nor the byte order of the host's cells.

tokenizer[ 1234 1111 038000 ]tokenizer pci-header
fcode-version3
hex
headers

d# 800 constant width
d# 600 constant height

4200.0010 constant frame-bar      \ prefetchable memory
0200.0018 constant register-bar
  20.0000 constant /frame         \ the part of the card's memory that is used
     1000 constant /registers

0 value frame                     \ the address of the first pixel, while mapped
0 value registers
0 value users                     \ how many have the card mapped
true value palette?

: /pixel     ( -- bytes )    palette?  if  1  else  4  then  ;
: linebytes  ( -- bytes )    width /pixel *  ;
: >pixel     ( x y -- adr )  linebytes *  swap /pixel * +  frame +  ;


\ The bus

: map-bar  ( bar size -- adr )
   >r  my-address rot my-space +  r>  " map-in" $call-parent
;
: unmap  ( adr size -- )  " map-out" $call-parent  ;

: command@  ( -- bits )  my-space 4 +  " config-w@" $call-parent  ;
: command!  ( bits -- )  my-space 4 +  " config-w!" $call-parent  ;
2 constant memory-enable

: attach  ( -- )
   users 0=  if
      register-bar /registers map-bar  to registers
      frame-bar    /frame     map-bar  to frame
      command@  memory-enable or  command!
   then
   users 1+ to users
;
: detach  ( -- )
   users 1- to users
   users 0=  if
      command@  memory-enable invert and  command!
      frame     /frame     unmap  0 to frame
      registers /registers unmap  0 to registers
   then
;


\ The registers: VGA's ports from 400 on, and the mode from 500 on

: >vga   ( port -- adr )   3c0 -  400 +  registers +  ;
: vga@   ( port -- byte )  >vga rb@  ;
: vga!   ( byte port -- )  >vga rb!  ;

: >mode  ( index -- adr )  2*  500 +  registers +  ;
: mode@  ( index -- w )    >mode rw@  ;
: mode!  ( w index -- )    >mode rw!  ;

0 constant id        1 constant x-size     2 constant y-size     3 constant bits
4 constant enable    6 constant x-pitch    8 constant x-offset   9 constant y-offset

: set-mode  ( -- )
   0 enable mode!
   /pixel 8 * bits mode!
   width x-size mode!   height y-size mode!   width x-pitch mode!
   0 x-offset mode!     0 y-offset mode!
   e1 enable mode!      \ on, linear, 8-bit palette entries, and keep the picture
;

\ Reading the status port makes the next byte an index, whose bit 5 shows the picture.
: unblank  ( -- )  1 3c2 vga!  3da vga@ drop  20 3c0 vga!  ;

: dac!  ( r g b index -- )  3c8 vga!  swap rot  3c9 vga!  3c9 vga!  3c9 vga!  ;
: dac@  ( index -- r g b )  3c7 vga!  3c9 vga@  3c9 vga@  3c9 vga@  ;

\ Does the last palette entry hold what is stored there?
: dac-works?  ( -- flag )
   ff dac@                                       ( r g b )
   15 2a 3f ff dac!  ff dac@ 0 bljoin  3f.2a15 =  ( r g b flag )
   >r  ff dac!  r>
;


\ Colours. A copy of the palette serves reading, restoring, and a card that has none.

300 buffer: palette
10 value #colors                  \ the entries from here to fe have never been set

: >color  ( index -- adr )    ff and  3 *  palette +  ;
: rgb@    ( adr -- r g b )    dup c@  swap 1+  dup c@  swap 1+ c@  ;
: rgb!    ( r g b adr -- )    tuck 2+ c!  tuck 1+ c!  c!  ;
: load-color  ( index -- )    dup >color rgb@  3 pick dac!  drop  ;

\ The sixteen colours of the text extension. Without it, text has colour ff.
palette 300 erase
" "(000000 0000aa 00aa00 00aaaa aa0000 aa00aa aa5500 aaaaaa)"  0 >color swap move
" "(555555 5555ff 55ff55 55ffff ff5555 ff55ff ffff55 ffffff)"  8 >color swap move
ff ff ff  ff >color rgb!

: show-picture  ( -- )
   set-mode  unblank
   palette?  if  #colors 0  do  i load-color  loop  ff load-color  then
;

external
: color@  ( index -- r g b )  >color rgb@  ;
: color!  ( r g b index -- )
   ff and >r  r@ >color rgb!
   r@ 1+ #colors max  to #colors
   r>  palette?  if  load-color  else  drop  then
;
: get-colors  ( adr index n -- )
   bounds  ?do  i color@  3 pick rgb!  3 +  loop  drop
;
: set-colors  ( adr index n -- )
   bounds  ?do  dup rgb@  i color!  3 +  loop  drop
;
headers


\ Rectangles. Each method is a word for one row, which `rows` repeats.

\ A 32-bit pixel keeps its index in the byte that is not shown.
: deep!  ( index adr -- )  >r  dup color@  swap rot  3 roll  bljoin  r> rl!  ;
: deep@  ( adr -- index )  3 + rb@  ;

0 value run                       \ the pixels in a row of the rectangle
defer row  ( data adr -- data' )

: fits?  ( start len limit -- flag )
   rot  2dup u<  if  3drop false exit  then  -  u<=
;
: rows  ( data x y w h xt -- )
   to row  swap to run                                   ( data x y h )
   2dup height fits?  3 pick run width fits?  and  0=
   abort" the rectangle is not within the screen"
   -rot >pixel  swap linebytes *  bounds  ?do  i row  linebytes +loop  drop
;

: fill-row  ( index adr -- index )
   palette?  if  run 2 pick fill  exit  then
   run 0  ?do  2dup i la+ deep!  loop  drop
;
: draw-row  ( from adr -- from' )
   palette?  if  over swap run move  run +  exit  then
   run 0  ?do  over i + c@  over i la+ deep!  loop  drop  run +
;
: read-row  ( to adr -- to' )
   palette?  if  over run move  run +  exit  then
   run 0  ?do  dup i la+ deep@  2 pick i + c!  loop  drop  run +
;

external
: fill-rectangle  ( index x y w h -- )  ['] fill-row rows  ;
: draw-rectangle  ( adr x y w h -- )    ['] draw-row rows  ;
: read-rectangle  ( adr x y w h -- )    ['] read-row rows  ;
: dimensions      ( -- width height )   width height  ;
headers


\ Text at 32 bits. To the fb8 routines each pixel is four, all 00 or all ff, so
\ they need only a font that is four times as wide.

: bit?  ( adr n -- flag )  tuck 3 rshift + c@  swap 7 and lshift  80 and 0<>  ;

: widen  ( adr len -- adr' )      \ each bit becomes four
   4 *  dup alloc-mem  swap 0  do                        ( adr adr' )
      over i 2* bit? f0 and  2 pick i 2* 1+ bit? 0f and  or  over i + c!
   loop  nip
;

0 value wide-font                 \ made at the first open, and kept

: /font  ( -- len )  default-font  nip  rot 1- * 1+  *  nip nip  ;

: set-wide-font  ( -- )
   wide-font 0=  if  default-font 2drop 3drop  /font widen  to wide-font  then
   default-font  >r >r  4 * >r  >r  4 *  nip wide-font swap  r> r> r> r>  set-font
;

: logo-row  ( bits adr -- bits' )
   run 0  ?do  over i bit? ff and  over i la+ deep!  loop  drop  run 7 + 8 / +
;
: deep-logo  ( line# adr w h -- )
   >r >r  window-left 4 /  rot char-height * window-top +  r> r>  ['] logo-row rows
;


\ The standard methods

\ Boot loaders take plain text to be light on dark. Not every host has these values.
: dark-screen  ( -- )
   168 get-token drop  ['] ferror <>  if
      " 7 to foreground-color  0 to background-color" evaluate
   then
;

: install  ( -- )
   attach  dark-screen
   frame to frame-buffer-adr
   default-font set-font
   palette? 0=  if  set-wide-font  then
   linebytes height  over char-width /  over char-height /  fb8-install
   ['] show-picture to reset-screen
   palette? 0=  if  ['] deep-logo to draw-logo  then
;

\ While someone else has the screen, only the memory beyond the picture is tested.
: free-memory  ( -- adr len )
   users 1 >  if  0 height >pixel  else  frame  then  frame /frame + over -
;
: failure  ( -- 0 | code )
   id mode@ fff0 and  b0c0 <>        if  ." The mode registers do not answer" cr  1 exit  then
   palette?  dac-works? 0=  and      if  ." The palette is faulty" cr  2 exit  then
   -1 mask !
   free-memory memory-test-suite     if  ." The frame buffer is faulty" cr  3 exit  then
   0
;
: test-card  ( -- 0 | code )  attach  failure  detach  ;

['] install    is-install
['] detach     is-remove
['] test-card  is-selftest


\ The properties

: encode-bar  ( bar size -- adr len )
   >r  my-address rot my-space +  encode-phys
   0 encode-int encode+  r> encode-int encode+
;
: int-property  ( n name len -- )  rot encode-int  2swap property  ;

" display" device-name
" display" device-type
" pci1234,1111" encode-string  " compatible" property
" ISO8859-1" encode-string  " character-set" property

0 0 encode-bar
frame-bar    /frame     encode-bar encode+
register-bar /registers encode-bar encode+
" reg" property

attach  dac-works? to palette?  detach

width       " width"     int-property
height      " height"    int-property
/pixel 8 *  " depth"     int-property
linebytes   " linebytes" int-property
palette?  if  0 0 encode-bytes  " iso6429-1983-colors" property  then

fcode-end
pci-header-end
